"""The BentoML service, on top of the edge."""

import os

# BentoML posts usage data unless this is exactly "true". Only a plain "false" is taken as permission to do so.
if os.environ.get("BENTOML_DO_NOT_TRACK", "").lower() != "false":
    os.environ["BENTOML_DO_NOT_TRACK"] = "true"
