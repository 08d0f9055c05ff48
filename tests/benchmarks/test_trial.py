"""The trial of the papers' recipes."""

from importlib import import_module
from pathlib import Path

import numpy as np

import evokd


def test_a_variant_of_the_head_is_what_gets_fine_tuned(monkeypatch, calibration):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    trial, tiny = import_module("recipes"), {"width": 2, "head_width": 4, "steps": 1, "max_steps": 2}
    people = [evokd.SimulatedPerson(seed).spell("HI", repetitions=2) for seed in range(2)]
    encoder = evokd.pretrain(people, "spellerssl", channels=calibration.channels, **tiny)
    recipe, run = trial.Recipe.of(encoder), calibration.with_selections([0, 1]).cropped()

    def scores(pool):
        return trial.network_decoder(recipe.updated({"head_pool": pool}), encoder)([run])(run).scores

    np.testing.assert_array_equal(scores("average"), scores("average"))
    assert not np.allclose(scores("average"), scores("flatten"))
