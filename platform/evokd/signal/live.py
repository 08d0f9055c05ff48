"""The latest stretch of a live signal, from which epochs are cut as they are from a recording."""

import numpy as np

from evokd.recordings.gaps import LONG_GAP_S, MOST_MISSING
from evokd.signal.config import Preprocessing
from evokd.signal.epoching import Window
from evokd.signal.filtering import CausalFilter


class Ring:
    """The latest `capacity` columns of an array that grows for ever. Indices count from its very first."""

    def __init__(self, n_rows: int, capacity: int, dtype: type = np.float32) -> None:
        self._columns: np.ndarray = np.zeros((n_rows, capacity), dtype, order="F")  # A chunk is then one piece.
        self.capacity = capacity

    def write(self, start: int, columns: np.ndarray) -> None:
        at = start % self.capacity
        if (stop := at + columns.shape[1]) <= self.capacity:
            self._columns[:, at:stop] = columns
        else:
            self._columns[:, np.arange(at, stop)[-self.capacity :] % self.capacity] = columns[:, -self.capacity :]

    def read(self, start: int, stop: int) -> np.ndarray:
        """It may be a view, which a later write changes."""
        at = start % self.capacity
        if (beyond := at + stop - start - self.capacity) <= 0:
            return self._columns[:, at : at + stop - start]
        return np.concatenate([self._columns[:, at:], self._columns[:, :beyond]], axis=1)


class LiveSignal:
    """Holds `history_s` of raw and of filtered samples. Filtering waits until an epoch is wanted: calls cost most."""

    def __init__(self, n_channels: int, sfreq: float, history_s: float) -> None:
        self.n_samples = 0
        self._sfreq, self._capacity = sfreq, round(history_s * sfreq)
        self._raw, self._missing = Ring(n_channels, self._capacity), Ring(1, self._capacity, bool)
        self._last_gap_end = self._unbroken_from = 0
        self._view: tuple[list[int], Preprocessing] | None = None

    @property
    def oldest(self) -> int:
        """The first sample that is still held, and that no long gap follows."""
        return max(self._unbroken_from, self.n_samples - self._capacity)

    def filter_with(self, rows: list[int], settings: Preprocessing) -> None:
        """Choose the channels and the band. If they change, what is held is filtered anew."""
        if (rows, settings) != self._view:
            self._filter, self._view = CausalFilter(self._sfreq, settings), (rows, settings)
            self._filtered, self._n_filtered = Ring(len(rows), self._capacity), self.oldest

    def append(self, chunk: np.ndarray, *, missing: bool = False) -> None:
        """The next (n_channels, n_samples), at most `history_s` long."""
        start, stop = self.n_samples, self.n_samples + chunk.shape[1]
        if stop - self._n_filtered > self._capacity:
            self._catch_up()
        self._raw.write(start, chunk)
        if missing:
            self._last_gap_end = stop
        if start < self._last_gap_end + self._capacity and self._last_gap_end:
            self._missing.write(start, np.full((1, stop - start), missing))
        self.n_samples = stop

    def skip(self, n_samples: int) -> None:
        """So many samples were lost."""
        assert self._view is not None
        if n_samples <= LONG_GAP_S * self._sfreq and self.n_samples > self.oldest:
            self.append(self.raw(self.n_samples - 1, self.n_samples).repeat(n_samples, axis=1), missing=True)
        else:
            self.n_samples = self._n_filtered = self._unbroken_from = self.n_samples + n_samples
            self._missing, self._last_gap_end = Ring(1, self._capacity, bool), 0
            self._filter = CausalFilter(self._sfreq, self._view[1])

    def raw(self, start: int, stop: int) -> np.ndarray:
        return self._raw.read(start, stop).copy()

    def holds(self, onset: int, window: Window) -> bool:
        """Whether this epoch is here, with no more than a tenth of it lost."""
        start, stop = onset + window.first, onset + window.stop
        if start < self.oldest or stop > self.n_samples:
            return False
        return start >= self._last_gap_end or self._missing.read(start, stop).mean() <= MOST_MISSING

    def epochs(self, onsets: list[int], window: Window) -> np.ndarray:
        """Filtered epochs (n_epochs, n_channels, n_times), each of which it `holds`."""
        self._catch_up()
        samples = [self._filtered.read(onset + window.first, onset + window.stop) for onset in onsets]
        return np.asarray(np.array(samples) @ window.resampler)

    def _catch_up(self) -> None:
        if self._view and self._n_filtered < self.n_samples:
            chunk = self._raw.read(self._n_filtered, self.n_samples).take(self._view[0], axis=0)
            self._filtered.write(self._n_filtered, self._filter(chunk))
            self._n_filtered = self.n_samples
