"""EDF+ files of bigP3BCI and PhysioNet's imagery set."""

import re
from pathlib import Path

import mne
import numpy as np

from evokd.errors import EvokdError
from evokd.recordings.flashes import onsets_of, selections_by_phase
from evokd.recordings.layout import Layout
from evokd.recordings.recording import Recording

_CELL = re.compile(r"(.+)_(\d+)_(\d+)")


def read_edf(path: Path) -> list[Recording]:
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    if {"StimulusBegin", "CurrentTarget", "PhaseInSequence"} <= set(raw.ch_names):
        return [_bigp3bci(raw, path.stem)]
    if name := re.fullmatch(r"(S\d{3})R(04|08|12)", path.stem):
        return [_physionet_imagery(raw, name[1])]
    raise EvokdError("its channels match no data set that evokd knows")


def _bigp3bci(raw: mne.io.BaseRaw, run: str) -> Recording:
    def state(name: str) -> np.ndarray:
        return np.rint(raw.get_data([name])[0]).astype(int)

    cells = {name: "_" if cell[1] == "Sp" else cell[1] for name in raw.ch_names if (cell := _CELL.fullmatch(name))}
    symbols = np.array(list(cells.values()))
    onsets = onsets_of(state("StimulusBegin"))
    codes, selections = state("StimulusCode")[onsets], selections_by_phase(onsets, state("PhaseInSequence") == 2)
    lit = raw.get_data(list(cells))[:, onsets] > 0.5
    meant = state("CurrentTarget")[onsets[np.unique(selections, return_index=True)[1]]]
    eeg = [name for name in raw.ch_names if name.startswith("EEG_")]
    return Recording(
        data=raw.get_data(eeg),
        unit="V",
        sfreq=raw.info["sfreq"],
        channels=eeg,
        onsets=onsets,
        codes=codes,
        selections=selections,
        layout=Layout({code: symbols[lit[:, flash]].tolist() for flash, code in enumerate(codes)}),
        targets=[str(symbols[cell - 1]) if cell else None for cell in meant],
        person=run.split("_SE")[0],
        dataset="bigp3bci",
        notes=("Recognised as bigP3BCI: its layout and targets come from the state channels.",),
    )


def _physionet_imagery(raw: mne.io.BaseRaw, person: str) -> Recording:
    events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")
    return Recording(
        data=raw.get_data(),
        unit="V",
        sfreq=raw.info["sfreq"],
        channels=raw.ch_names,
        onsets=events[:, 0],
        labels=[("left_fist", "right_fist")[event] for event in events[:, 2]],
        person=person,
        dataset="eegmmidb",
        notes=("Recognised as PhysioNet's motor imagery set: what T1 and T2 mean in each run is built in.",),
    )
