"""The settings of the signal path."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from evokd.recordings.electrodes import SPELLER_CHANNELS, standard_name
from evokd.settings import Settings

Fill = Literal["spline", "nearest", "zeros"]


class Preprocessing(Settings):
    """From a recording to a network's input.

    channels: what the encoder sees. Empty means each person's own channels, and so no encoder.
    scaling: all divide each channel by its robust spread and clip. "zscore" then standardises each epoch and
        channel; "align" whitens by the person's mean covariance (Euclidean alignment).
    fill: what stands in for a missing or bad channel.
    """

    channels: tuple[str, ...] = SPELLER_CHANNELS
    highpass_hz: float = Field(1.0, gt=0)
    lowpass_hz: float = Field(20.0, gt=0)
    filter_order: int = Field(2, ge=1, le=8)
    sfreq: float = Field(64.0, gt=0)
    start_s: float = Field(0.0, ge=-2)
    stop_s: float = 0.8
    scaling: Literal["robust", "zscore", "align"] = "robust"
    clip: float = Field(5.0, gt=0)
    fill: Fill = "spline"

    @field_validator("channels")
    @classmethod
    def _standard(cls, channels: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(map(standard_name, channels))
        if len(set(names)) < len(names):
            raise ValueError("a channel is named twice")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.highpass_hz < self.lowpass_hz <= self.sfreq / 2:
            raise ValueError(f"lowpass_hz must lie between highpass_hz and half of sfreq, {self.sfreq / 2:g}")
        if self.n_times < 4:
            raise ValueError("stop_s must come at least four samples after start_s")
        return self

    @property
    def n_times(self) -> int:
        return round((self.stop_s - self.start_s) * self.sfreq)

    @property
    def times_s(self) -> np.ndarray:
        """The middle of each of an epoch's samples."""
        return self.start_s + (np.arange(self.n_times) + 0.5) / self.sfreq
