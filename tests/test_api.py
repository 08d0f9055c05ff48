import shutil
import socket

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import evokd
from evokd.recordings.simulator import MOTOR_CHANNELS


def epochs_of(run, seconds):
    data = mne.filter.filter_data(run.data.astype(float), run.sfreq, 0.5, None, verbose=False)
    return np.array([data[:, onset : onset + round(seconds * run.sfreq)] for onset in run.onsets])


def test_a_word_is_spelled_in_a_few_lines(tmp_path):
    people = [evokd.SimulatedPerson(seed) for seed in range(4)]
    encoder = evokd.pretrain([person.spell("ABC") for person in people], steps=30, without=["sim03"])
    assert encoder.lineage.train == ["sim00", "sim01", "sim02"]
    model = evokd.calibrate(people[3].spell("HAT", run=1), encoder, frozen_layers=4, fine_tuning={"epochs": 1})
    assert model.fine_tuned
    assert evokd.decode(model, people[3].spell("YES", repetitions=15, run=2), language="en").text == "YES"


def test_a_misspelt_test_person_is_not_trained_on():
    with pytest.raises(evokd.EvokdError, match='did you mean "sim00"'):
        evokd.pretrain([evokd.SimulatedPerson(0).spell("A")], without=["sim0"])


def test_an_mne_raw_is_read():
    run = evokd.SimulatedPerson(1).oddball(30)
    raw = mne.io.RawArray(run.data * 1e-6, mne.create_info(list(run.channels), run.sfreq, "eeg"), verbose=False)
    (recording,) = evokd.read(raw.set_annotations(mne.Annotations(run.onsets / run.sfreq, 0, list(run.labels))))
    assert (recording.labels, recording.onsets.tolist()) == (run.labels, run.onsets.tolist())
    np.testing.assert_allclose(recording.data, run.data, rtol=1e-5)


def test_the_estimator_scores_each_epoch_alone_from_arrays_or_mne(encoder):
    run = evokd.SimulatedPerson(21).spell("ABCD")
    X, y = epochs_of(run, 0.8), np.array(run.event_labels()) == "target"
    estimator = clone(evokd.EvokdClassifier(encoder, channels=run.channels, sfreq=run.sfreq))
    assert cross_val_score(estimator, X, y, cv=2, scoring="roc_auc").mean() > 0.7
    scores = estimator.fit(X, y).decision_function(X[:9])
    epochs = mne.EpochsArray(X[8::-1] * 1e-6, mne.create_info(list(run.channels), run.sfreq, "eeg"), verbose=False)
    np.testing.assert_allclose(estimator.decision_function(epochs)[::-1], scores, atol=1e-4)
    assert estimator.predict(X[:9]).tolist() == (scores > 0).tolist()
    with pytest.raises(evokd.EvokdError, match=r"until 0\.8 s"):
        estimator.predict(X[..., :100])


def test_the_estimator_takes_any_number_of_imagery_classes():
    run = evokd.SimulatedPerson(1, MOTOR_CHANNELS, 160).imagine(90, n_classes=3)
    X, y = epochs_of(run, 4), np.array(run.labels)
    estimator = evokd.EvokdClassifier(paradigm="imagery", channels=run.channels, sfreq=160).fit(X[:60], y[:60])
    assert estimator.score(X[60:], y[60:]) > 0.5


@pytest.mark.filterwarnings("ignore:::moabb", "ignore:::mne")
def test_the_estimator_runs_inside_a_moabb_evaluation(real_data, encoder, tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("MOABB went online"))
    for name in ("MNE_DATA", "MNE_DATASETS_BNCI_PATH", "MOABB_RESULTS", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    (cached := tmp_path / "MNE-bnci-data/~bci/database/003-2015").mkdir(parents=True)
    shutil.copyfile(real_data / "speller/bnci2015-003/s8.mat", cached / "s8.mat")
    from moabb.datasets import BNCI2015_003
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import P300

    dataset = BNCI2015_003()
    dataset.subject_list = [8]
    evaluation = WithinSessionEvaluation(P300(), [dataset], return_epochs=True, hdf5_path=str(tmp_path), random_state=0)
    assert evaluation.process({"evokd": evokd.EvokdClassifier(encoder)})["score"].mean() > 0.85
