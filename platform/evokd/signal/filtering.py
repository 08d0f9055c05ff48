"""The causal band-pass filter."""

from functools import lru_cache

import numpy as np
from scipy.signal import butter, sosfilt

from evokd.errors import EvokdError
from evokd.signal.config import Preprocessing


@lru_cache(maxsize=64)
def _sections(sfreq: float, highpass_hz: float, lowpass_hz: float, order: int) -> np.ndarray:
    if sfreq < 2 * lowpass_hz:
        raise EvokdError(f"sfreq: {sfreq:g} Hz is too slow for a band that reaches {lowpass_hz:g} Hz")
    sections = [butter(order, highpass_hz, "highpass", fs=sfreq, output="sos")]
    if sfreq > 2 * lowpass_hz:
        sections.append(butter(order, lowpass_hz, "lowpass", fs=sfreq, output="sos"))
    return np.concatenate(sections)


class CausalFilter:
    """Butterworth high- and low-pass that keeps its state, so that chunking changes no sample.

    It starts from the first sample's level: a DC offset causes no ringing.
    """

    def __init__(self, sfreq: float, settings: Preprocessing) -> None:
        self._sections = _sections(sfreq, settings.highpass_hz, settings.lowpass_hz, settings.filter_order)
        self._level: np.ndarray | None = None
        self._state = np.empty(0)

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Filter the next (n_channels, n_samples)."""
        if self._level is None:
            self._level = chunk[:, :1].astype(np.float64)
            self._state = np.zeros((len(self._sections), len(chunk), 2))
        filtered, self._state = sosfilt(self._sections, chunk - self._level, zi=self._state)
        return np.asarray(filtered, dtype=np.float32)
