"""Ray Train's data-parallel trainer, made quick to start. All use of Ray Train's internals is here.

Ray starts several helper processes for each run, mostly one after another, and each takes seconds to import Ray Train.
This leaves out those that we do not use. It loads no torch, since Ray's controller imports it too.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from unittest.mock import patch

import ray
from ray import cloudpickle
from ray.train import Result
from ray.train.v2._internal.execution.scaling_policy import FixedScalingPolicy
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from evokd.garbage import collect_rarely

_UNUSED = ("DatasetsCallback", "PlacementGroupCleanerCallback")  # The second also needs Ray's dashboard.
# A worker waits at a checkpoint until Ray has collected the one before, by default every 2 s.
_QUICK_POLLING = {"RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.2"}


class Trainer(DataParallelTrainer):
    """private: whether Ray is one machine, which cannot grow."""

    def __init__(self, work: Callable[[], None], private: bool, **settings: Any) -> None:
        super().__init__(partial(_load_and_run, cloudpickle.dumps(work)), **settings)
        self._private = private
        self._controller: Any = None

    def fit(self) -> Result:
        with patch.dict(os.environ, _QUICK_POLLING | dict(os.environ)):
            return super().fit()

    def abort(self) -> None:
        """End the run, from any thread."""
        if self._controller:
            with suppress(ray.exceptions.RayError):
                ray.get(self._controller.abort.remote(), timeout=3)

    def _create_default_callbacks(self) -> list[Any]:
        return [callback for callback in super()._create_default_callbacks() if type(callback).__name__ not in _UNUSED]

    def _initialize_and_run_controller(self, **settings: Any) -> Result:
        policy = {"scaling_policy": _OneMachine(settings["scaling_policy"].scaling_config)} if self._private else {}
        return super()._initialize_and_run_controller(**settings | policy)

    def _register_sigint_handler(self, controller: Any) -> None:
        self._controller = controller  # Ctrl-C is left to the caller: Ray's handler would exit with status 0.


class _OneMachine(FixedScalingPolicy):
    """Asks no autoscaler for nodes."""

    def after_controller_start(self, train_run_context: object) -> None:
        pass

    def _maybe_send_resource_request(self) -> None:
        pass


def _load_and_run(pickled: bytes) -> None:
    collect_rarely()  # before unpickling, which imports torch
    cloudpickle.loads(pickled)()
