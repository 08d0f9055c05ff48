from dataclasses import replace

import numpy as np
import pytest

from evokd.evaluation.baselines import BASELINES
from evokd.evaluation.protocols import Division
from evokd.recordings.simulator import MOTOR_CHANNELS, SimulatedPerson


@pytest.mark.parametrize("name", BASELINES["speller"])
def test_a_flash_baseline_finds_the_response(name):
    person = SimulatedPerson(1)
    metrics = Division([person.spell("CAT")], [person.spell("DOG", run=1)]).run(BASELINES["speller"][name])
    assert min(metrics.auc - 0.7, metrics.balanced_accuracy - 0.55) > 0


@pytest.mark.parametrize("n_classes", [2, 3])
def test_fbcsp_finds_a_rhythm_that_depends_on_the_class(n_classes):
    def run(number):
        trials = SimulatedPerson(1, MOTOR_CHANNELS, 160).imagine(30, n_classes=n_classes, run=number)
        data, rhythm = trials.data.copy(), 15 * np.sin(2 * np.pi * 22 * np.arange(640) / 160)
        for onset, label in zip(trials.onsets, trials.labels, strict=True):
            data[sorted(set(trials.labels)).index(label), onset : onset + 640] += rhythm
        return replace(trials, data=data)

    assert Division([run(0)], [run(1)]).run(BASELINES["imagery"]["fbcsp"]).accuracy > 0.9
