from dataclasses import replace

import numpy as np
import pytest
from mne.channels.interpolation import _make_interpolation_matrix
from scipy.signal import butter, iirnotch, sosfilt

from evokd.errors import EvokdError
from evokd.recipes.catalogue import load_recipe
from evokd.recordings.electrodes import SPELLER_CHANNELS, positions
from evokd.recordings.simulator import MOTOR_CHANNELS, SimulatedPerson
from evokd.signal.config import Preprocessing
from evokd.signal.epoching import cut_epochs
from evokd.signal.filtering import CausalFilter
from evokd.signal.frontend import Frontend
from evokd.signal.montage import channel_map, spline_weights
from evokd.signal.store import EpochStore, write_store

SETTINGS = Preprocessing()
RUN = SimulatedPerson(3).spell("AB", repetitions=4)


@pytest.mark.parametrize("seed", range(5))
def test_chunking_changes_no_sample(seed):
    cuts = np.unique(np.random.default_rng(seed).integers(1, RUN.data.shape[1], 40))
    stream = CausalFilter(RUN.sfreq, SETTINGS)
    pieces = np.hstack([stream(chunk) for chunk in np.split(RUN.data, cuts, axis=1)])
    np.testing.assert_allclose(pieces, CausalFilter(RUN.sfreq, SETTINGS)(RUN.data), atol=1e-5)


@pytest.mark.parametrize("sfreq", [128, 256, 4800])
def test_short_and_long_chunks_mixed_are_filtered_as_scipy_filters_the_whole(sfreq):
    settings, rng = Preprocessing(highpass_hz=0.1, filter_order=4, notch_hz=(50,)), np.random.default_rng(sfreq)
    lengths = rng.choice([1, 8, 32, 96, 97, 300], 200)
    data = rng.standard_normal((3, lengths.sum())).cumsum(axis=1)
    stream = CausalFilter(sfreq, settings)
    pieces = np.hstack([stream(chunk) for chunk in np.split(data, lengths.cumsum()[:-1], axis=1)])
    band = [butter(4, hz, kind, fs=sfreq, output="sos") for hz, kind in ((0.1, "highpass"), (20, "lowpass"))]
    sections = np.vstack([*band, np.concatenate(iirnotch(50, 50 / 4, fs=sfreq))])
    np.testing.assert_allclose(pieces, sosfilt(sections, data - data[:, :1]), atol=1e-4)


def test_an_epoch_depends_on_nothing_after_it():
    changed = RUN.data.copy()
    changed[:, RUN.onsets[10] + round(0.8 * RUN.sfreq) :] = 0
    before, after = (cut_epochs(r, RUN.channels, SETTINGS)[0] for r in (RUN, replace(RUN, data=changed)))
    np.testing.assert_array_equal(before[:11], after[:11])
    assert not np.allclose(before[11], after[11])


def test_a_dc_offset_causes_no_ringing():
    plain, offset = (CausalFilter(RUN.sfreq, SETTINGS)(RUN.data + level) for level in (0, 20_000))
    np.testing.assert_allclose(offset, plain, atol=0.01)


@pytest.mark.parametrize("sfreq", [128, 240, 250, 1000])
def test_any_rate_gives_the_same_epoch(sfreq):
    def epoch(rate):
        wave = np.sin(2 * np.pi * 3 * (np.arange(6 * rate) + 0.5) / rate)
        run = replace(RUN.with_events([0]), data=np.tile(wave, (8, 1)), sfreq=rate, onsets=[4 * rate])
        return cut_epochs(run, run.channels, SETTINGS)[0]

    np.testing.assert_allclose(epoch(sfreq), epoch(512), atol=0.03)


def test_an_offset_moves_the_window():
    late = replace(RUN, onsets=RUN.onsets - 32, offset_s=32 / RUN.sfreq)
    np.testing.assert_allclose(*(cut_epochs(r, RUN.channels, SETTINGS)[0] for r in (late, RUN)), atol=1e-5)


def test_scaling_ignores_gain_and_channel_order():
    other = replace(RUN, data=7 * RUN.data[::-1], channels=RUN.channels[::-1])
    ours, theirs = (Frontend.fit([run], SETTINGS).epochs(run)[0] for run in (RUN, other))
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    np.testing.assert_allclose(np.median(np.abs(ours), axis=(0, 2)), 1 / 1.4826, rtol=1e-4)


def test_alignment_gives_nearly_the_identity():
    epochs = Frontend.fit([RUN], Preprocessing(scaling="align")).epochs(RUN)[0]
    np.testing.assert_allclose(np.cov(np.hstack(list(epochs))), np.eye(8), atol=0.15)


def test_the_spline_is_mnes():
    places = positions(MOTOR_CHANNELS)
    theirs = _make_interpolation_matrix(places[2:], places[:2])
    np.testing.assert_allclose(spline_weights(places[2:], places[:2]), theirs, atol=1e-6)


def test_a_missing_channel_is_filled_in_three_ways():
    have, want = ("Fz", "P3", "O1", "P4"), ("P3", "Oz")
    assert channel_map(have, want, "zeros").tolist() == [[0, 1, 0, 0], [0, 0, 0, 0]]
    assert channel_map(have, want, "nearest").tolist() == [[0, 1, 0, 0], [0, 0, 1, 0]]
    spline = channel_map(have, want, "spline")[1]
    assert (spline.sum(), spline.argmax()) == (pytest.approx(1), 2)


def test_dead_and_noisy_channels_are_found_and_not_used():
    data = RUN.data.copy()
    data[1], data[4] = 0, np.random.default_rng(0).normal(0, 1000, data.shape[1])
    frontend = Frontend.fit([replace(RUN, data=data)], SETTINGS)
    assert (frontend.bad, frontend.channels) == ({"Cz": "flat", "P4": "noisy"}, SPELLER_CHANNELS)
    np.testing.assert_array_equal(frontend.epochs(replace(RUN, data=data))[0], frontend.epochs(RUN)[0])


def test_a_channel_at_the_wrong_gain_is_named_and_kept():
    loud = replace(RUN, data=RUN.data * np.array([1, 1, 1, 1, 1, 1, 5000, 1])[:, None])
    frontend = Frontend.fit([loud], SETTINGS)
    assert frontend.bad == {"Oz": "mis-scaled"}
    np.testing.assert_allclose(frontend.epochs(loud)[0], Frontend.fit([RUN], SETTINGS).epochs(RUN)[0], atol=1e-3)


def test_the_store_holds_the_served_epochs_and_names_who_is_left_out(tmp_path):
    muse = SimulatedPerson(4, ("TP9", "AF7", "AF8", "TP10")).oddball(30)
    store = write_store(tmp_path, [[RUN], [muse]], SETTINGS)
    share = store.stage(store.shards, ("nontarget", "target"))
    np.testing.assert_array_equal(share.epochs, Frontend.fit([RUN], SETTINGS).epochs(RUN)[0])
    assert (share.labels.sum(), set(np.bincount(share.groups))) == (16, {4})
    assert (store.people, list(store.left_out)) == (["sim03"], ["sim04"])


def test_a_store_from_a_later_evokd_is_refused(tmp_path):
    (tmp_path / "store.json").write_text('{"format_version": 99}')
    with pytest.raises(EvokdError, match="upgrade evokd"):
        EpochStore(tmp_path)


def hum_gain(settings, mains_hz, sfreq=500):
    hum = np.sin(2 * np.pi * mains_hz * np.arange(12 * sfreq) / sfreq)
    run = replace(RUN.with_events([0]), data=np.tile(hum, (8, 1)), sfreq=sfreq, onsets=[6 * sfreq])
    return cut_epochs(run, run.channels, settings)[0].std() / hum.std()


@pytest.mark.parametrize("mains_hz", [49.9, 50, 60, 60.1])
def test_mains_does_not_fold_into_the_motor_bands(mains_hz):
    settings = load_recipe("imagery").preprocessing
    assert hum_gain(settings.model_copy(update={"notch_hz": ()}), mains_hz) > 0.08
    assert hum_gain(settings, mains_hz) < 0.015
    assert hum_gain(settings, 20) > 0.8


def test_a_notch_above_what_a_recording_can_hold_is_passed_over():
    notched = Preprocessing(notch_hz=(50, 60))
    assert hum_gain(notched, 10, sfreq=100) == hum_gain(SETTINGS, 10, sfreq=100)


@pytest.mark.parametrize("start_s", [-0.25, 0])
def test_a_baseline_is_subtracted_wherever_the_epoch_starts(start_s):
    whole = cut_epochs(RUN, RUN.channels, Preprocessing(start_s=-0.25))[0]
    corrected = cut_epochs(RUN, RUN.channels, Preprocessing(start_s=start_s, baseline_s=(-0.25, 0)))[0]
    expected = whole - whole[..., :16].mean(axis=2, keepdims=True)
    np.testing.assert_allclose(corrected, expected[..., -corrected.shape[2] :], atol=1e-3)


@pytest.mark.parametrize(("reference", "rows"), [("average", slice(None)), (["PO7", "po8"], [5, 7])])
def test_rereferencing_is_subtracting_the_mean_of_those_channels(reference, rows):
    plain = Preprocessing(channels=("Cz", "Pz"))
    by_hand = replace(RUN, data=RUN.data - RUN.data[rows].mean(axis=0))
    ours = Frontend.fit([RUN], Preprocessing(channels=plain.channels, reference=reference)).epochs(RUN)[0]
    np.testing.assert_allclose(ours, Frontend.fit([by_hand], plain).epochs(by_hand)[0], atol=1e-3)


def test_a_bad_channel_stays_out_of_the_reference_and_a_missing_reference_is_named():
    settings = Preprocessing(channels=("Cz", "Pz"), reference="average")
    loud = replace(RUN, data=RUN.data * np.array([1, 1, 1, 1, 1, 1, 1, 5000])[:, None])
    without = replace(RUN, data=RUN.data[:7], channels=RUN.channels[:7])
    np.testing.assert_allclose(*(Frontend.fit([r], settings).epochs(r)[0] for r in (loud, without)), atol=1e-3)
    with pytest.raises(EvokdError, match="the reference is P9, P10"):
        Frontend.fit([RUN], Preprocessing(reference=("P9", "P10")))
