"""The usual way to serve an EEG network: a BentoML `@api` that takes JSON epochs, and runs braindecode's EEGNet."""

import sys
from typing import Any
from unittest.mock import MagicMock

import bentoml
import numpy as np


@bentoml.service(workers=1, logging={"access": {"enabled": False}})
class Plain:
    def __init__(self) -> None:
        import torch

        for unused in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
            sys.modules[unused] = MagicMock()  # braindecode imports it, and it need not be installed.
        from braindecode.models import EEGNet

        torch.set_num_threads(1)
        self._usual = EEGNet(8, 2, 100, F1=16, D=4).eval()
        pools = {"pool1_kernel_size": 2, "pool2_kernel_size": 2}
        self._small = EEGNet(8, 2, 51, F1=8, D=4, kernel_length=32, depthwise_kernel_length=8, **pools).eval()

    @bentoml.api
    def usual(self, epochs: np.ndarray) -> np.ndarray:
        """EEGNet-16,4 on 8 × 100."""
        return _scores(self._usual, epochs)

    @bentoml.api
    def small(self, epochs: np.ndarray) -> np.ndarray:
        """The size of the default recipe's network, on 8 × 51."""
        return _scores(self._small, epochs)


def _scores(network: Any, epochs: np.ndarray) -> np.ndarray:
    import torch

    with torch.inference_mode():
        return np.asarray(network(torch.as_tensor(epochs, dtype=torch.float32))[:, 1])
