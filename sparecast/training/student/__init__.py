"""What a student is made of: model trees, and the ensembles that may teach them."""
