"""X-PCR (Fischer and Saadallah): choosing a model by its prediction error, complexity and resources."""
