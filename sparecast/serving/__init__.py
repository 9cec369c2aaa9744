"""The BentoML service, on top of the edge."""

import os

os.environ.setdefault("BENTOML_DO_NOT_TRACK", "true")  # BentoML posts usage data unless this is exactly "true"
