import numpy as np
import pytest

from evokd.errors import EvokdError
from evokd.recordings.electrodes import standard_name
from evokd.recordings.layout import Layout
from evokd.recordings.people import as_id, checked_id
from evokd.recordings.recording import Recording

SQUARE = Layout.matrix(["AB", "CD"])


def recording(**changes):
    values = {
        "data": np.arange(200.0).reshape(2, 100),
        "sfreq": 10,
        "channels": ["Cz", "Pz"],
        "onsets": [50, 52, 54, 56, 70, 72],
        "codes": [1, 2, 3, 4, 1, 4],
        "selections": [3, 3, 3, 3, 7, 7],
        "layout": SQUARE,
        "targets": ["B", None],
    }
    return Recording(**values | changes)


def flagged(labels):
    return recording(codes=None, selections=None, layout=None, targets=None, labels=labels)


def test_a_flash_is_a_target_if_it_lit_the_symbol_meant():
    assert recording().event_labels() == ["target", "nontarget", "nontarget", "target", None, None]


def test_selections_are_renumbered_and_can_be_picked():
    assert recording().selections.tolist() == [0, 0, 0, 0, 1, 1]
    second = recording().with_selections([1])
    assert (second.onsets.tolist(), second.codes.tolist(), second.targets) == ([70, 72], [1, 4], (None,))


def test_cropping_keeps_each_event_on_its_sample():
    whole = recording()
    cropped = whole.cropped(before_s=1, after_s=1)
    assert cropped.data.shape == (2, 42)
    assert np.array_equal(cropped.data[:, cropped.onsets], whole.data[:, whole.onsets])


@pytest.mark.parametrize(
    ("unit", "value", "kept"),
    [("V", 1e6, "uV"), ("mV", 1e3, "uV"), ("nV", np.float32(1e-3), "uV"), ("counts", 1, "counts")],
)
def test_volts_become_microvolts_and_counts_stay_counts(unit, value, kept):
    converted = recording(unit=unit)
    assert (converted.data[0, 1], converted.unit) == (value, kept)


def test_the_paradigm_follows_from_the_events():
    assert recording().paradigm == "speller"
    assert flagged(["Target", "Non-Target", "standard"] * 2).labels[:3] == ("target", "nontarget", "nontarget")
    assert flagged(["Target", "NonTarget"] * 3).paradigm == "oddball"
    assert flagged(["left", "right"] * 3).paradigm == "imagery"
    assert flagged(None).paradigm is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": "tesla"}, 'unit: "tesla" is not one of'),
        ({"sfreq": float("nan")}, "sfreq:"),
        ({"channels": ["Cz", "EEG_CZ"]}, "Cz is named more than once"),
        ({"data": np.zeros((100, 2))}, "2 channels × samples"),
        ({"data": np.array([[0.0] * 100, [np.nan] * 100])}, "channel Pz holds NaN"),
        ({"onsets": [50, 52, 54, 56, 70, 100]}, "from 0 to 99"),
        ({"onsets": [0.5, 1, 2, 3, 4, 5]}, "whole numbers"),
        ({"codes": [1, 2, 3]}, "one for each of the 6 onsets"),
        ({"codes": [1, 2, 3, 4, 1, 9]}, r"\[9\] are not in the layout"),
        ({"layout": None}, "layout:"),
        ({"targets": ["B"]}, "each of 2 selections"),
        ({"targets": ["B", "Z"]}, '"Z" is not a symbol'),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(EvokdError, match=message):
        recording(**changes)


@pytest.mark.parametrize(
    ("spelt", "name"),
    [("EEG_Fz", "Fz"), ("Fc5.", "FC5"), ("FZ", "Fz"), ("EEG Fz-REF", "Fz"), ("T3", "T7"), ("Fz-Cz", "Fz-Cz")],
)
def test_electrodes_have_one_name(spelt, name):
    assert standard_name(spelt) == name


@pytest.mark.parametrize("name", ["Zoë Smith", "../up", "-flag", "", "x" * 99, "a'b"])
def test_any_file_name_gives_a_safe_id(name):
    assert checked_id(as_id(name)) == as_id(name)
