"""Cutting filtered EEG into epochs at the recipe's rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from evokd.recordings.gaps import MOST_MISSING, Gap, short_gaps, unbroken
from evokd.recordings.recording import Recording
from evokd.signal.config import Preprocessing
from evokd.signal.filtering import CausalFilter

# Epochs overlap, so all of them at the recording's own rate would be many times its size.
_BLOCK_EPOCHS = 64


@dataclass(frozen=True, eq=False)
class Window:
    """The samples that an epoch needs, from `first` after its onset, and how they are resampled."""

    first: int
    resampler: np.ndarray  # (n_samples, n_times)

    @cached_property
    def stop(self) -> int:
        return self.first + len(self.resampler)

    def inside(self, recording: Recording) -> np.ndarray:
        """The events that a stream would score: no long gap or end cuts their epoch, and it lost a tenth at most."""
        short = short_gaps(recording.gaps, recording.sfreq)
        onsets, edges = unbroken(recording.onsets, short), _stretches(recording, short)
        starts, stops = onsets + self.first, onsets + self.stop
        stretch = np.searchsorted(edges, onsets, side="right")
        whole = (starts >= edges[stretch - 1]) & (stops <= edges[stretch])
        if short:
            n_held = np.cumsum([0, *(length for _, length in short)])
            ends = np.array([place for place, _ in short]) + n_held[1:]
            corners = np.column_stack([ends - np.diff(n_held), ends]).ravel(), n_held.repeat(2)[1:-1]
            whole &= (np.interp(stops, *corners) - np.interp(starts, *corners)) / len(self.resampler) <= MOST_MISSING
        return np.flatnonzero(whole)

    def cut(self, filtered: np.ndarray, onsets: np.ndarray) -> np.ndarray:
        """(n_channels, n_samples) to (n_epochs, n_channels, n_times)."""
        samples = np.lib.stride_tricks.sliding_window_view(filtered, len(self.resampler), axis=1)
        epochs = np.empty((len(onsets), len(filtered), self.resampler.shape[1]), np.float32)
        for start in range(0, len(onsets), _BLOCK_EPOCHS):
            block = slice(start, start + _BLOCK_EPOCHS)
            np.matmul(samples.transpose(1, 0, 2)[onsets[block] + self.first], self.resampler, out=epochs[block])
        return epochs


@lru_cache(maxsize=64)
def epoch_window(sfreq: float, offset_s: float, settings: Preprocessing) -> Window:
    """Each output sample is the mean of the signal over its own period.

    That holds for any pair of rates, keeps events on their own sample, and damps mains hum before it can alias.
    Subtracting a baseline is linear too, so it is part of the same matrix.
    """
    edges_s = settings.start_s + offset_s + np.arange(settings.n_times + 1) / settings.sfreq
    edges = np.round(edges_s * sfreq, 6)
    baseline = np.round((np.array(settings.baseline_s or ()) + offset_s) * sfreq, 6)
    samples = np.arange(np.floor(min([edges[0], *baseline])), np.ceil(max([edges[-1], *baseline])))
    resampler = _period_means(samples, edges)
    if settings.baseline_s:
        resampler -= _period_means(samples, baseline)
    return Window(int(samples[0]), resampler.astype(np.float32))


def _period_means(samples: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(n_samples, n_periods): each sample's share of the mean between one edge and the next."""
    starts = samples[:, None]
    overlap = np.clip(np.minimum(starts + 1, edges[1:]) - np.maximum(starts, edges[:-1]), 0, None)
    return np.asarray(overlap / overlap.sum(axis=0))


def cut_epochs(recording: Recording, channels: Sequence[str], settings: Preprocessing) -> tuple[np.ndarray, np.ndarray]:
    """Filtered epochs (n_kept, n_channels, n_times), and the events that they belong to.

    An event is dropped only when its window reaches outside the recording, or into a gap.
    """
    window = epoch_window(recording.sfreq, recording.offset_s, settings)
    if not len(kept := window.inside(recording)):
        return np.empty((0, len(channels), settings.n_times), dtype=np.float32), kept
    short = short_gaps(recording.gaps, recording.sfreq)
    onsets, rows = unbroken(recording.onsets[kept], short), [recording.channels.index(name) for name in channels]
    stop = onsets.max() + max(window.stop, 1)
    samples = _held(recording.data[rows, :stop], short)[:, :stop]
    restarts = [edge for edge in _stretches(recording, short)[1:-1] if edge < stop]
    filtered = [CausalFilter(recording.sfreq, settings)(stretch) for stretch in np.split(samples, restarts, axis=1)]
    return window.cut(np.hstack(filtered) if restarts else filtered[0], onsets), kept


def _stretches(recording: Recording, short: Sequence[Gap]) -> np.ndarray:
    """The edges of the stretches between long gaps, once the short gaps are filled."""
    long = sorted(set(recording.gaps) - set(short))
    return unbroken(np.array([0, *(place for place, _ in long), recording.data.shape[1]]), short)


def _held(samples: np.ndarray, gaps: Sequence[Gap]) -> np.ndarray:
    """Each gap filled with the sample before it."""
    if not gaps:
        return samples
    return samples.repeat(np.diff(unbroken(np.arange(samples.shape[1] + 1), gaps)), axis=1)


def dropped_note(n_dropped: int) -> str:
    return f"{n_dropped} events were dropped: their epochs reach outside the recording, or into a gap."
