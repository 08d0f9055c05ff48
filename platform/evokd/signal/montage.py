"""From the channels that a person has to those that an encoder wants."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legval

from evokd.recordings.electrodes import has_position, positions
from evokd.signal.config import Fill

_REACH = np.cos(np.deg2rad(40))


def spline_weights(sources: np.ndarray, targets: np.ndarray, smoothing: float = 1e-5) -> np.ndarray:
    """Spherical spline interpolation of order 4 (Perrin et al. 1989): (n_targets, n_sources).

    g(x) = Σₙ (2n + 1) Pₙ(x) / (4π n⁴ (n + 1)⁴), between places on the unit sphere.
    """
    n = np.arange(1.0, 51.0)
    series = np.concatenate([[0], (2 * n + 1) / (4 * np.pi * (n * (n + 1)) ** 4)])
    system = np.pad(legval(sources @ sources.T, series) + smoothing * np.eye(len(sources)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    wanted = np.pad(legval(targets @ sources.T, series), ((0, 0), (0, 1)), constant_values=1)
    return np.asarray((wanted @ np.linalg.pinv(system))[:, :-1])


def can_reach(have: tuple[str, ...], want: tuple[str, ...]) -> bool:
    """Whether at least half of the wanted channels are there, or within 40° of one of three or more that are."""
    placed = [name for name in have if has_position(name)]
    near = [
        name in have or (len(placed) >= 3 and has_position(name) and _closeness(placed, name).max() >= _REACH)
        for name in want
    ]
    return bool(want) and 2 * sum(near) >= len(want)


@lru_cache(maxsize=256)
def channel_map(have: tuple[str, ...], want: tuple[str, ...], fill: Fill) -> np.ndarray:
    """(n_want, n_have): picks channels by name, and fills in the others. One with no known place gets zeros."""
    matrix = np.array([[wanted == name for name in have] for wanted in want], dtype=np.float32)
    missing = [row for row, name in enumerate(want) if name not in have and has_position(name)]
    placed = [column for column, name in enumerate(have) if has_position(name)]
    if missing and placed and fill != "zeros":
        sources, targets = positions([have[c] for c in placed]), positions([want[r] for r in missing])
        nearest = np.eye(len(placed))[np.argmax(targets @ sources.T, axis=1)]
        matrix[np.ix_(missing, placed)] = spline_weights(sources, targets) if fill == "spline" else nearest
    return matrix


def _closeness(names: list[str], name: str) -> np.ndarray:
    return np.asarray(positions(names) @ positions([name])[0])
