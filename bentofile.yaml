# First: sparecast export BUNDLE --bento sparecast
service: sparecast.serving.service:Sparecast
name: sparecast
description: Time-series forecasts from a Sparecast bundle.
include:
  - sparecast/*.py
  - sparecast/core/**/*.py
  - sparecast/data/**/*.py
  - sparecast/edge/**/*.py
  - sparecast/kernel/*.py
  - sparecast/kernel/*.so
  - sparecast/pretrained/*.py
  - sparecast/serving/*.py
  - sparecast/serving/dashboard/**
models:
  - tag: sparecast:latest
    alias: bundle
envs:
  - name: BENTOML_DO_NOT_TRACK
    value: "true"
  - name: ORT_DISABLE_TELEMETRY
    value: "1"
python:
  lock_packages: false
  packages:
    - charset-normalizer>=3.4.2
    - httptools>=0.6
    - numpy>=1.26
    - onnxruntime>=1.19.2
    - openpyxl>=3.1
    - pandas>=2.2
    - pyarrow>=18
    - redis>=5
    - tzdata
    - uvloop>=0.19
