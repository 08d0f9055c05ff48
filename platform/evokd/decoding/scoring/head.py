"""The classifier that pretraining left, and the delay at which it sees a rig's flashes best.

A lag is a delay in samples of an epoch. It is positive where responses come later than in the pretraining people.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.stats import norm
from scipy.stats import t as student

from evokd.decoding.scoring.graph import Graph
from evokd.recordings.recording import NONTARGET, TARGET

_EARLIEST_S, _LATEST_S, _STEP_S = -0.125, 0.1875, 1 / 64
_SAME_RIG_SD_S, _OTHER_RIG_SD_S = 0.01, 0.047
# The targets in five repetitions of rows and columns: about one live selection.
TARGETS_PER_SELECTION = 10


@dataclass(frozen=True, eq=False)
class Head:
    """The linear classifier that pretraining left on the embeddings: (n_features, n_classes) and (n_classes,).

    trust, fade: beside an LDA that has learnt from k selections, it weighs trust / (1 + k)^fade.
    """

    classes: list[str]
    weights: np.ndarray
    bias: np.ndarray
    trust: float = 2.0
    fade: float = 0.7

    def for_classes(self, classes: Sequence[str]) -> tuple[np.ndarray, np.ndarray] | None:
        """As a scorer of these classes has them, if it knows them all."""
        if not set(classes) <= set(self.classes):
            return None
        columns = [self.classes.index(name) for name in classes]
        weights, bias = self.weights[:, columns], self.bias[columns]
        return (np.diff(weights), np.diff(bias)) if len(classes) == 2 else (weights, bias)

    def for_flashes(self) -> tuple[np.ndarray, np.ndarray]:
        classifier = self.for_classes((NONTARGET, TARGET))
        assert classifier is not None
        return classifier

    def weight_after(self, n_targets: float | np.ndarray) -> np.ndarray:
        """Its weight beside an LDA that has learnt from so many of the person's target flashes."""
        return np.asarray(self.trust / (1 + n_targets / TARGETS_PER_SELECTION) ** self.fade)

    def scores(self, embeddings: np.ndarray) -> np.ndarray:
        """How much each flash looks like a target: (n_epochs, 1)."""
        weights, bias = self.for_flashes()
        return np.asarray(embeddings @ weights + bias)

    def scores_by_lag(self, graph: Graph, epochs: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """`scores` under each lag: (n_epochs, n_lags)."""
        return np.concatenate([self.scores(graph(advanced(epochs, lag))) for lag in lags], axis=1)


def candidate_lags(sfreq: float) -> np.ndarray:
    """The delays that are tried, in samples."""
    delays_s = np.arange(_EARLIEST_S, _LATEST_S + _STEP_S / 2, _STEP_S)
    return np.unique(np.rint(delays_s * sfreq).astype(int))


def lag_log_prior(lags: np.ndarray, sfreq: float) -> np.ndarray:
    """Half on the pretraining rig itself, and half on another: most are within 50 ms of it, and a few far off."""
    same_rig = norm.pdf(lags / sfreq, scale=_SAME_RIG_SD_S)
    return np.asarray(np.log(same_rig + student.pdf(lags / sfreq, df=4, scale=_OTHER_RIG_SD_S)))


def likeliest_lag(scores: np.ndarray, is_target: np.ndarray, weights: np.ndarray, sfreq: float) -> int:
    """The column of `scores_by_lag` that best tells labelled targets from the rest."""
    lags = candidate_lags(sfreq)
    contrast = weights * (is_target - np.average(is_target, weights=weights))
    standard = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-12)
    sigmas = contrast @ standard / (np.linalg.norm(contrast) + 1e-12)
    return int(np.argmax(sigmas.clip(0) ** 2 / 2 + lag_log_prior(lags, sfreq)))


def advanced(epochs: np.ndarray, lag: int) -> np.ndarray:
    """Undo a lag in (n_epochs, n_channels, n_times). What comes in at the edge is mirrored."""
    return epochs.take(_mirrored(epochs.shape[2], lag), axis=2, mode="clip") if lag else epochs


@lru_cache(maxsize=256)
def _mirrored(n_times: int, lag: int) -> np.ndarray:
    last, samples = n_times - 1, np.abs(np.arange(lag, n_times + lag))
    return np.asarray(last - np.abs(last - samples))


def share_deserved(held_out: np.ndarray, column: int, is_target: np.ndarray) -> float:
    """How much of its weight the head keeps, given every scorer's held-out scores: (n_flashes, n_scorers).

    That is the cube of its separation over the best scorer's, with half a standard error's benefit of the doubt.
    """
    if is_target.all() or not is_target.any():
        return 1.0
    gaps = held_out[is_target].mean(axis=0) - held_out[~is_target].mean(axis=0)
    separations = gaps / (held_out.std(axis=0) + 1e-12)
    at_best = max(separations[column], 0) + 0.5 / np.sqrt(is_target.sum())
    return float((at_best / max(separations.max(), at_best)) ** 3)
