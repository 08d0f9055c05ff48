"""Starting the pipeline's stages as forks of `evokd run`, so that their libraries are imported only once.

DVC still decides what runs, and each stage is still a process of its own. Only the way that it starts differs.
"""

import multiprocessing
import os
import re
import runpy
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import takewhile
from typing import Any
from unittest.mock import patch

from dvc.stage import run as dvc_run
from dvc.stage.exceptions import StageCmdFailedError

_OWN_STAGE = re.compile(r"evokd stage (\w+)")
_FOR_MODELS = ("evokd.registry.registry", "torch")
_WITHOUT_MODELS = ("ingest", "preprocess")
# Most stages keep one core busy. On another, this process imports what the later ones need.
_MEANWHILE = (*_FOR_MODELS, "sklearn.manifold", "torch._dynamo", "matplotlib.figure", "pyriemann")


@contextmanager
def forked_stages() -> Iterator[None]:
    """Only on Linux, and only if this process has not used torch or MLflow, which the block must not do either: their
    threads and connections do not survive a fork. Otherwise, and for a user's own command, DVC starts a shell."""
    through_shell, has_forked = dvc_run._run, False

    def run(executable: str, command: str, **options: Any) -> None:
        nonlocal has_forked
        stage, is_unused = _OWN_STAGE.fullmatch(command), has_forked or not {"torch", "mlflow"} & sys.modules.keys()
        if not (stage and is_unused and sys.platform == "linux"):
            return through_shell(executable, command, **options)
        has_forked = True
        if stage[1] not in _WITHOUT_MODELS:
            _preload(_FOR_MODELS)
        if status := _fork(stage[1], options["cwd"], options["env"]):
            raise StageCmdFailedError(command, status)
        return None

    with patch.object(dvc_run, "_run", run):
        yield


def _preload(modules: Iterable[str]) -> None:
    for module in modules:
        import_module(module)


def _fork(stage: str, folder: str, environment: dict[str, str]) -> int | None:
    """Its exit status. Ctrl-C reaches the stage too, which is left to end in its own time."""
    process = multiprocessing.get_context("fork").Process(target=_run_stage, args=(stage, folder, environment))
    process.start()
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        _preload(takewhile(lambda _: process.is_alive(), _MEANWHILE))
        process.join()
    finally:
        signal.signal(signal.SIGINT, before)
    return process.exitcode


def _run_stage(stage: str, folder: str, environment: dict[str, str]) -> None:
    os.chdir(folder)
    os.environ.update(environment)
    sys.argv = ["evokd", "stage", stage]
    runpy.run_module("evokd_pipelines", run_name="__main__")
