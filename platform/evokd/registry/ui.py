"""The MLflow UI on a registry."""

import os
import sys
from typing import NoReturn

from evokd.registry.registry import EXPERIMENT, Registry
from evokd.registry.store import reaching_mlflow


@reaching_mlflow
def run_ui(registry: Registry, host: str, port: int) -> NoReturn:
    """Become the UI's server. One process and no job runners, so it starts soon and leaves nothing behind."""
    registry.store.experiment(EXPERIMENT)
    from mlflow.server import constants

    variables = {
        constants.BACKEND_STORE_URI_ENV_VAR: registry.uri,
        constants.REGISTRY_STORE_URI_ENV_VAR: registry.uri,
        constants.ARTIFACT_ROOT_ENV_VAR: registry.store.artifacts.as_uri(),
        "MLFLOW_TRACKING_URI": registry.uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    options = ["--host", host, "--port", str(port), "--log-level", "warning"]
    command = [sys.executable, "-P", "-m", "uvicorn", "mlflow.server.fastapi_app:app", *options]
    os.execve(sys.executable, command, {**os.environ, **variables})
