"""Measures of a recording's signal and of its timing."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import periodogram

from evokd.recordings.recording import Recording
from evokd.signal.channels import bad_channels, robust_spread, with_gains_told_apart
from evokd.signal.config import Preprocessing
from evokd.signal.epoching import cut_epochs
from evokd.signal.filtering import CausalFilter

MAINS_HZ = (50, 60)
_FLASHES = Preprocessing(channels=(), start_s=-0.2, stop_s=0.8)
_TRIALS = Preprocessing(channels=(), start_s=-0.5, stop_s=3)
_MOST_SEGMENTS = 60


@dataclass(frozen=True)
class LineNoise:
    """The power at the mains frequency, over that of its neighbourhood."""

    hz: int
    db: float


@dataclass(frozen=True)
class Timing:
    """The usual time from one event to the next, and the standard deviation around it. Pauses are left out."""

    interval_ms: float
    jitter_ms: float


@dataclass(frozen=True, eq=False)
class Responses:
    """Each class's mean epoch (n_channels, n_times), and how many epochs it is the mean of."""

    times_s: np.ndarray
    channels: tuple[str, ...]
    means: dict[str, np.ndarray]
    counts: dict[str, int]


def channel_health(recording: Recording) -> tuple[np.ndarray, dict[str, str]]:
    """Each channel's robust spread in the band that is decoded, over the stretch with events; and the bad ones."""
    data, onsets = recording.data, recording.onsets
    if recording.sfreq < 2 * _FLASHES.lowpass_hz:
        data = data - np.median(data, axis=1, keepdims=True)
    else:
        data = CausalFilter(recording.sfreq, _FLASHES)(data)
    if len(onsets) and np.ptp(onsets) > 10 * recording.sfreq:
        data = data[:, onsets.min() : onsets.max()]
    spread = robust_spread(data[None])
    return spread, with_gains_told_apart(bad_channels(spread, recording.channels), data[None], recording.channels)


def line_noise(recording: Recording) -> LineNoise | None:
    """The higher of the peaks at 50 and 60 Hz in the median channel. None if the rate or the length hides both."""
    length, visible = round(2 * recording.sfreq), [hz for hz in MAINS_HZ if hz + 3 < recording.sfreq / 2]
    if not visible or not (n_segments := recording.data.shape[1] // length):
        return None
    segments = recording.data[:, : n_segments * length].reshape(len(recording.data), n_segments, length)
    hz, power = periodogram(segments[:, :: 1 + n_segments // _MOST_SEGMENTS].astype(float), recording.sfreq, "hann")
    power = np.median(power, axis=1) + 1e-30

    def peak(mains_hz: int) -> LineNoise:
        away = np.abs(hz - mains_hz)
        ratio = power[:, away <= 0.5].max(axis=1) / np.median(power[:, (away >= 2) & (away <= 6)], axis=1)
        return LineNoise(mains_hz, round(float(10 * np.log10(np.median(ratio))), 1))

    return max(map(peak, visible), key=lambda noise: noise.db)


def timing(recording: Recording) -> Timing | None:
    intervals_ms = np.diff(np.unique(recording.onsets)) * 1000 / recording.sfreq
    if len(intervals_ms) < 3:
        return None
    usual = np.median(intervals_ms)
    return Timing(round(float(usual), 1), round(float(intervals_ms[intervals_ms < 3 * usual].std()), 1))


def responses(recording: Recording, channels: tuple[str, ...]) -> Responses | None:
    """Clipped at five times the spread, as in decoding, so that one artefact does not take over the mean."""
    settings = _TRIALS if recording.paradigm == "imagery" else _FLASHES
    if not channels or recording.sfreq < 2 * settings.lowpass_hz:
        return None
    epochs, kept = cut_epochs(recording, channels, settings)
    if not len(kept):
        return None
    limit = settings.clip * robust_spread(epochs)[:, None]
    epochs, labels = epochs.clip(-limit, limit), np.array([label or "any" for label in recording.event_labels()])[kept]
    means = {label: epochs[labels == label].mean(axis=0) for label in sorted(set(labels.tolist()))}
    times_s = settings.start_s + (np.arange(settings.n_times) + 0.5) / settings.sfreq
    return Responses(times_s, channels, means, {label: int(np.sum(labels == label)) for label in means})
