"""The decoders that a pretrained encoder has to beat. They get the product's own filtering, repairs and scaling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve
from scipy.signal import butter, sosfilt
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from evokd.decoding.decode import Decoding
from evokd.decoding.scoring.covariance import shrunk, toeplitz_covariance
from evokd.decoding.scoring.examples import Examples
from evokd.decoding.scoring.scorers import class_probabilities
from evokd.decoding.scoring.tangent import oas_covariances
from evokd.evaluation.decoders import Calibrated, Decoder
from evokd.recipes.catalogue import load_recipe
from evokd.recipes.recipe import Recipe
from evokd.recordings.recording import NONTARGET, TARGET, Paradigm, Recording
from evokd.recordings.simulator import MOTOR_CHANNELS
from evokd.signal.config import Preprocessing
from evokd.signal.frontend import Frontend

# From calibration examples to a function that gives epochs their log odds: (n_epochs,) or (n_epochs, n_classes).
Classifier = Callable[[np.ndarray], np.ndarray]
Fit = Callable[[Examples, Preprocessing], Classifier]


@dataclass(frozen=True)
class Baseline:
    """A `Decoder`, on the signal path of a recipe, and on its channels unless others are given."""

    fit: Fit
    recipe: str | Recipe
    channels: tuple[str, ...] | None = None

    def __call__(self, recordings: Sequence[Recording]) -> Calibrated:
        recipe = load_recipe(self.recipe) if isinstance(self.recipe, str) else self.recipe
        settings, is_imagery = recipe.preprocessing, recordings[0].paradigm == "imagery"
        if self.channels:
            settings = settings.model_copy(update={"channels": self.channels})
        classes = sorted({name for r in recordings for name in r.labels or ()}) if is_imagery else [NONTARGET, TARGET]
        frontend = Frontend.fit(recordings, settings)
        classify = self.fit(Examples.cut(recordings, frontend, classes), settings)

        def calibrated(recording: Recording) -> Decoding:
            epochs, kept = frontend.epochs(recording)
            scores = np.full((len(recording.onsets), 1 if len(classes) == 2 else len(classes)), np.nan)
            scores[kept] = classify(epochs).reshape(len(kept), -1)
            if not is_imagery:
                return Decoding([], 1.0, scores[:, 0])
            return Decoding([], 1.0, probabilities=class_probabilities(scores, classes))

        return calibrated


def shrinkage_lda(examples: Examples, settings: Preprocessing) -> Classifier:
    """scikit-learn's, with Ledoit-Wolf shrinkage, on 32 Hz samples."""
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    model.fit(_flat(examples.epochs), examples.labels)
    return lambda epochs: model.decision_function(_flat(epochs)) - np.log(model.priors_[1] / model.priors_[0])


def toeplitz_lda(examples: Examples, settings: Preprocessing) -> Classifier:
    """Sosulski and Tangermann 2022. Their package needs NumPy 1, so this is written from the paper."""
    features = _features(examples.epochs)
    flat = features.reshape(len(features), -1)
    means = np.array([flat[examples.labels == label].mean(axis=0) for label in (0, 1)])
    noise = flat - means[examples.labels]
    covariance = shrunk(toeplitz_covariance(noise.reshape(features.shape)), ledoit_wolf_shrinkage(noise))
    weights = solve(covariance, means[1] - means[0], assume_a="pos")
    return lambda epochs: (_flat(epochs) - means.mean(axis=0)) @ weights


def xdawn_tangent(examples: Examples, settings: Preprocessing) -> Classifier:
    """pyRiemann's xDAWN covariances in tangent space, with logistic regression."""
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    covariances = XdawnCovariances(min(4, examples.epochs.shape[1]), estimator=_oas, xdawn_estimator="oas")
    model = make_pipeline(covariances, TangentSpace(), LogisticRegression(class_weight="balanced", max_iter=1000))
    model.fit(examples.epochs.astype(np.float64), examples.labels)
    return lambda epochs: model.decision_function(epochs.astype(np.float64))


def _oas(epoch: np.ndarray) -> np.ndarray:
    """What pyRiemann's "oas" gives, without scikit-learn's checking and inverting of every epoch's covariance."""
    return np.asarray(oas_covariances(epoch[None])[0])


def eegnet_from_scratch(examples: Examples, settings: Preprocessing) -> Classifier:
    """The default speller's network, trained on this person alone."""
    from evokd.training.fine_tuning import from_scratch

    tuning = {"epochs": 30, "max_steps": 1000, "optimiser": "adamw", "learning_rate": 5e-3, "schedule": "one-cycle"}
    scorer = from_scratch(load_recipe("speller").updated({"fine_tuning": tuning, "dropout": 0.5}), examples)
    return lambda epochs: scorer(epochs, None)


def fbcsp(examples: Examples, settings: Preprocessing) -> Classifier:
    """Filter bank CSP (Ang et al. 2008): nine 4 Hz bands from 4 Hz, four components each, logistic regression."""
    from pyriemann.spatialfilters import CSP

    bank = [butter(4, (low, low + 4), "bandpass", fs=settings.sfreq, output="sos") for low in range(4, 40, 4)]

    def covariances(epochs: np.ndarray) -> list[np.ndarray]:
        plain = [band @ band.transpose(0, 2, 1) for band in (sosfilt(sections, epochs) for sections in bank)]
        return [c + 1e-6 * np.trace(c.mean(axis=0)) * np.eye(c.shape[1]) for c in plain]

    bands = covariances(examples.epochs)
    filters: list[Any] = [CSP(nfilter=4).fit(band, examples.labels) for band in bands]

    def features(bands: list[np.ndarray]) -> np.ndarray:
        return np.hstack([csp.transform(band) for csp, band in zip(filters, bands, strict=True)])

    model = LogisticRegression(max_iter=1000).fit(features(bands), examples.labels)
    return lambda epochs: model.decision_function(features(covariances(epochs)))


def _features(epochs: np.ndarray) -> np.ndarray:
    """The speller's 64 Hz epochs at 32 Hz, time first: (n_epochs, T, C)."""
    return np.asarray(epochs[..., :-1:2] + epochs[..., 1::2], dtype=np.float64).transpose(0, 2, 1) / 2


def _flat(epochs: np.ndarray) -> np.ndarray:
    return _features(epochs).reshape(len(epochs), -1)


_FOR_FLASHES: dict[str, Decoder] = {
    "shrinkage-lda": Baseline(shrinkage_lda, "speller"),
    "toeplitz-lda": Baseline(toeplitz_lda, "speller"),
    "xdawn-tangent": Baseline(xdawn_tangent, "speller"),
    "eegnet-scratch": Baseline(eegnet_from_scratch, "speller"),
}
BASELINES: dict[Paradigm, dict[str, Decoder]] = {
    "speller": _FOR_FLASHES,
    "oddball": _FOR_FLASHES,
    "imagery": {"fbcsp": Baseline(fbcsp, "embedding-eegnet", MOTOR_CHANNELS)},
}
