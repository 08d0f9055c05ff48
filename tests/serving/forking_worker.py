"""Forks a worker of the BentoML service for each line of input, so that a restart costs no imports."""

import gc
import os
import socket
import sys

import mlflow.store.model_registry.sqlalchemy_store
import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
import sklearn.linear_model  # noqa: F401
import sqlalchemy.orm
import uvicorn

import evokd_serving.app  # noqa: F401
from evokd.recordings.electrodes import standard_name
from evokd_serving.service import service

standard_name("Cz")
app = service.to_asgi()
sqlalchemy.orm.configure_mappers()
gc.freeze()
for _ in sys.stdin:
    listener = socket.create_server(("127.0.0.1", 0))
    if not (pid := os.fork()):
        uvicorn.Server(uvicorn.Config(app, log_level="critical")).run([listener])
        os._exit(0)
    print(pid, listener.getsockname()[1], flush=True)
    listener.close()
    os.waitpid(pid, 0)
