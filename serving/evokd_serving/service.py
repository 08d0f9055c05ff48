"""The BentoML service: `bentoml serve evokd_serving.service:service`, which `evokd serve` runs."""

import os
import signal
import sys
import threading
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import bentoml
from starlette.applications import Starlette
from starlette.types import ASGIApp, Receive, Scope, Send

_BENTOMLS_OWN = ("/readyz", "/livez", "/healthz", "/metrics", "/schema.json", "/assets/", "/static_content/")


class Evokd:
    """Calibrates people and decodes their EEG. It has no `@api` method, so no route ever takes a pickle."""

    @bentoml.on_startup
    def follow_supervisor(self) -> None:
        """BentoML's workers would outlive a supervisor that is killed, and keep its port."""
        if bentoml.server_context.worker_index is not None:
            threading.Thread(target=_stop_when_orphaned, args=[os.getppid()], daemon=True).start()


class _Service(bentoml.Service[Any]):
    @property
    def openapi_spec(self) -> Any:
        """What `bentoml build` writes into the Bento."""
        from evokd_serving.app import create_app
        from evokd_serving.openapi import document

        return document(create_app(Path()))

    def to_asgi(self, is_main: bool = True) -> ASGIApp:  # type: ignore[override]
        """Mount the application. Only a worker comes here, so the supervisor stays small."""
        _import_without_pyarrow()
        from evokd_serving.app import create_app
        from evokd_serving.worker import tune_process

        app = create_app(Path(os.environ.get("EVOKD_WORKSPACE", "evokd-workspace")).resolve())
        self.mount_asgi_app(app)  # type: ignore[arg-type]
        server: Starlette = super().to_asgi(is_main)  # type: ignore[assignment]
        # Its metrics, traces and access log all record the path, which holds a person's id.
        server.user_middleware.clear()

        async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
            if scope["type"] == "lifespan":

                async def started(message: Any) -> None:
                    if message["type"] == "lifespan.startup.complete":
                        tune_process()
                    await send(message)

                await server(scope, receive, started)
            else:  # Straight to the application: a mount matches every route twice, and hides unknown ones.
                is_own = scope["type"] == "http" and (scope["path"] == "/" or scope["path"].startswith(_BENTOMLS_OWN))
                await (server if is_own else app)(scope, receive, send)

        return dispatch


def _import_without_pyarrow() -> None:
    """MLflow and pandas load PyArrow if they can: tens of megabytes that serving never uses."""
    if "pyarrow" not in sys.modules:
        sys.modules["pyarrow"] = None  # type: ignore[assignment]
        try:
            import_module("pandas")
            import_module("evokd.registry.registry")
        finally:
            del sys.modules["pyarrow"]


def _stop_when_orphaned(supervisor: int) -> None:
    while os.getppid() == supervisor:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


service = _Service(
    name="evokd",
    inner=Evokd,
    config={"workers": int(os.environ.get("EVOKD_WORKERS", "1")), "http": {"host": "127.0.0.1"}},  # type: ignore[typeddict-unknown-key]
)
