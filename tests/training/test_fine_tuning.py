from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import torch

from evokd.decoding.calibration.fitting import calibrate
from evokd.decoding.config import Calibration
from evokd.decoding.scoring.examples import Examples
from evokd.errors import EvokdError
from evokd.signal.frontend import Frontend
from evokd.training import fine_tuning
from evokd.training.fine_tuning import fine_tune


def settings(aggregation=1, **tuning):
    return Calibration(lda=0, probe=1, tangent=0, frozen_layers=4, aggregation=aggregation, fine_tuning=tuning)


@pytest.fixture(scope="module")
def examples(encoder, calibration):
    return Examples.cut([calibration], Frontend.fit([calibration], encoder.preprocessing), ("nontarget", "target"))


@pytest.fixture
def seen(monkeypatch):
    """The examples that each run of training, and each validation, was given."""
    seen, make = [], fine_tuning._Tensors.of

    def recorded(examples, device):
        seen.append(examples)
        return make(examples, device)

    monkeypatch.setattr(fine_tuning._Tensors, "of", recorded)
    return seen


def test_what_early_stopping_held_out_is_trained_on_afterwards(encoder, examples, seen):
    swapped = replace(examples, labels=1 - examples.labels)  # The pretrained start cannot be the best for these.
    fine_tune(encoder, settings(epochs=2, patience=1), swapped)
    held_out, trial, final = (set(part.selections.tolist()) for part in seen)
    assert (held_out, trial, final) == ({4}, {0, 1, 2, 3}, {0, 1, 2, 3, 4})


def test_the_pretrained_start_wins_where_training_only_harms(encoder, examples):
    misleading = replace(examples, labels=np.where(examples.selections < 4, 1 - examples.labels, examples.labels))
    scores = fine_tune(encoder, settings(epochs=3, patience=2, learning_rate=0.01), misleading)(examples.epochs, None)
    pretrained = encoder.graph(examples.epochs) @ encoder.head.for_classes(("nontarget", "target"))[0]
    assert np.corrcoef(scores[:, 0], pretrained[:, 0])[0, 1] > 0.99999


@pytest.mark.parametrize("patience", [None, 2])
def test_divergence_is_an_error(encoder, examples, patience):
    with pytest.raises(EvokdError, match=r"diverged.*learning_rate"):
        fine_tune(encoder, settings(epochs=3, patience=patience, optimiser="sgd", learning_rate=1e20), examples)


def test_flashes_are_aggregated_once_and_only_after_some_are_held_out(encoder, person, seen):
    one_character = person.spell("A", repetitions=10)
    calibrate([one_character], encoder, settings=settings(2, epochs=1, patience=1), fine_tune=fine_tune)
    single = Examples.cut(
        [one_character], Frontend.fit([one_character], encoder.preprocessing), ("nontarget", "target")
    )
    held_out, trial = next(pair for pair in pairwise(seen) if len(pair[0]) == 24)
    np.testing.assert_array_equal(held_out.epochs, single.epochs[96:])
    np.testing.assert_array_equal(trial.epochs, single[np.arange(96)].aggregated(2).epochs)


def test_scores_have_one_scale_however_long_a_network_trained(encoder, examples):
    for epochs in (1, 5):
        scores = fine_tune(encoder, settings(epochs=epochs, learning_rate=0.02), examples)(examples.epochs, None)
        assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=1e-4)


def test_it_repeats_itself_and_leaves_a_gpu_alone_that_it_was_not_given(encoder, examples, monkeypatch):
    monkeypatch.setattr("evokd.training.compute._cuda_fault", lambda: None)  # as if there were a sound GPU
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    state = torch.get_rng_state()
    first, second = (fine_tune(encoder, settings(epochs=1), examples)(examples.epochs, None) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert torch.get_rng_state().equal(state)
