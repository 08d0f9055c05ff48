"""Linear discriminant analysis with a block-Toeplitz covariance and a population prior."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve

FEATURE_HZ = 32.0


@dataclass(frozen=True, eq=False)
class Prior:
    """How people's target-minus-non-target responses are distributed, over `lda_features`."""

    mean: np.ndarray
    covariance: np.ndarray


def pooling(n_times: int, sfreq: float) -> np.ndarray:
    """(n_times, n_pooled): averages neighbouring samples down to about 32 Hz."""
    width = min(n_times, max(1, round(sfreq / FEATURE_HZ)))
    return np.asarray((np.arange(n_times)[:, None] // width == np.arange(n_times // width)) / width)


def lda_features(epochs: np.ndarray, sfreq: float) -> np.ndarray:
    """(n_epochs, n_channels, n_times) to (n_epochs, n_pooled, n_channels): time first, as the blocks need."""
    return np.asarray(epochs @ pooling(epochs.shape[2], sfreq)).transpose(0, 2, 1)


def toeplitz_covariance(features: np.ndarray, shrinkage: float = 0.05) -> np.ndarray:
    """The covariance of (n_epochs, T, C) as T × T blocks, each the sum of the blocks at its lag over T.

    That assumes stationary noise, and tapers long lags (Sosulski and Tangermann 2022).
    """
    n_epochs, n_times, n_channels = features.shape
    flat = (features - features.mean(axis=0)).reshape(n_epochs, -1)
    blocks = (flat.T @ flat / n_epochs).reshape(n_times, n_channels, n_times, n_channels)
    by_lag = np.stack([np.trace(blocks, lag, axis1=0, axis2=2) for lag in range(1 - n_times, n_times)]) / n_times
    lags = np.arange(n_times) - np.arange(n_times)[:, None] + n_times - 1
    covariance = by_lag[lags].transpose(0, 2, 1, 3).reshape(flat.shape[1], -1)
    return np.asarray((1 - shrinkage) * covariance + shrinkage * covariance.diagonal().mean() * np.eye(flat.shape[1]))


def population_prior(responses: np.ndarray, sfreq: float) -> Prior:
    """The prior from each person's target-minus-non-target response: (n_people, n_channels, n_times).

    Rigs differ in delay, so every response also counts shifted by up to ±94 ms, with Gaussian weights of 47 ms SD.
    A few people span too few directions, so the Kronecker product of the temporal and spatial moments fills in.
    """
    reach, n_times = min(round(0.094 * sfreq), responses.shape[2]), responses.shape[2]
    padded = np.pad(responses, ((0, 0), (0, 0), (reach, reach)))
    shifted = lda_features(np.concatenate([padded[..., s : s + n_times] for s in range(2 * reach + 1)]), sfreq)
    weights = np.repeat(np.exp(-0.5 * (np.arange(-reach, reach + 1) / sfreq / 0.047) ** 2), len(responses))
    weights /= weights.sum()
    flat = shifted.reshape(len(shifted), -1)
    temporal = np.einsum("n,ntc,nuc->tu", weights, shifted, shifted)
    spatial = np.einsum("n,ntc,ntd->cd", weights, shifted, shifted)
    spread = np.cov(flat, rowvar=False, aweights=weights, bias=True)
    return Prior(weights @ flat, 0.5 * spread + 0.7 * np.kron(temporal, spatial) / np.trace(spatial))


def posterior_response(prior: Prior, difference: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """μ = m + K (K + U)⁻¹ (d − m), for a measured difference d whose error has covariance U."""
    surprise = solve(prior.covariance + uncertainty, difference - prior.mean, assume_a="pos")
    return np.asarray(prior.mean + prior.covariance @ surprise)


def fit_lda(
    epochs: np.ndarray, is_target: np.ndarray, weights: np.ndarray, sfreq: float, prior: Prior | None
) -> np.ndarray:
    """w = S⁻¹ μ, as weights on the epochs themselves: (n_channels, n_times)."""
    features = lda_features(epochs, sfreq)
    flat, noise = features.reshape(len(features), -1), toeplitz_covariance(features)
    n_targets, n_others = weights[is_target].sum(), weights[~is_target].sum()
    response = weights * np.where(is_target, 1 / n_targets, -1 / n_others) @ flat
    if prior is not None:
        response = posterior_response(prior, response, noise * (1 / n_targets + 1 / n_others))
    return _on_epochs(solve(noise, response, assume_a="pos"), epochs, sfreq)


def population_lda(epochs: np.ndarray, sfreq: float, prior: Prior) -> tuple[np.ndarray, float]:
    """Weights from the population's mean response and a person's unlabelled noise, and the separation they expect."""
    weights = solve(toeplitz_covariance(lda_features(epochs, sfreq)), prior.mean, assume_a="pos")
    return _on_epochs(weights, epochs, sfreq), float(weights @ prior.mean)


def _on_epochs(weights: np.ndarray, epochs: np.ndarray, sfreq: float) -> np.ndarray:
    return np.asarray(pooling(epochs.shape[2], sfreq) @ weights.reshape(-1, epochs.shape[1])).T
