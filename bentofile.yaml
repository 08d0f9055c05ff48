# `bentoml build` makes a Bento of the service alone: no torch, Ray or DVC. Models stay in the registry.
service: serving.bento:service
description: Calibrates people and decodes their EEG. Set EVOKD_TOKEN, and EVOKD_WORKSPACE or MLFLOW_TRACKING_URI.
include:
  - /platform/evokd/
  - /serving/
exclude:
  - /platform/evokd/encoders/
  - /platform/evokd/evaluation/
  - /platform/evokd/training/
  - __pycache__/
envs:
  - {name: BENTOML_DO_NOT_TRACK, value: "True"}
  - {name: MALLOC_ARENA_MAX, value: "1"}
python:
  lock_packages: false
  packages:
    - boto3
    - fastapi>=0.142
    - filelock
    - httptools
    - mlflow>=3.18
    - mne>=1.13
    - numpy>=2.4
    - onnxruntime>=1.32
    - orjson
    - psycopg2-binary
    - pybase64
    - safetensors
    - scikit-learn>=1.9
    - scipy
    - threadpoolctl
    - uvloop
    - websockets
    - wordfreq
