"""Finding dead and noisy electrodes."""

from collections.abc import Sequence

import numpy as np

_FLAT, _NOISY = 0.02, 10.0
PLAUSIBLE_UV = (0.1, 1000.0)


def robust_spread(epochs: np.ndarray) -> np.ndarray:
    """1.4826 × each channel's median absolute value: the standard deviation, had there been no artefacts."""
    return np.asarray(1.4826 * np.median(np.abs(epochs), axis=(0, 2)))


def bad_channels(spread: np.ndarray, channels: Sequence[str]) -> dict[str, str]:
    """Name each channel whose spread is far from the median channel's, as "flat" or "noisy"."""
    alive = spread[spread > 1e-6 * np.median(spread)]
    usual = np.exp(np.median(np.log(alive))) if len(alive) else np.inf
    return {
        name: "flat" if value < _FLAT * usual else "noisy"
        for name, value in zip(channels, spread, strict=True)
        if not _FLAT * usual <= value <= _NOISY * usual
    }


def amplitude_warning(spread: np.ndarray, unit: str) -> str | None:
    """Say so when microvolts cannot be microvolts."""
    usual = float(np.median(spread))
    if unit == "counts" or PLAUSIBLE_UV[0] <= usual <= PLAUSIBLE_UV[1]:
        return None
    size = "small" if usual < PLAUSIBLE_UV[0] else "large"
    return f"The EEG is implausibly {size} for microvolts (about {usual:.0e}): check the declared unit."
