"""MATLAB files of BNCI 2015-003 and BCI Competition II."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from evokd.errors import EvokdError
from evokd.recordings.electrodes import SPELLER_CHANNELS
from evokd.recordings.flashes import onsets_of, selections_by_pause, selections_by_phase, targets_from_flags
from evokd.recordings.layout import STANDARD_ROWS, Layout
from evokd.recordings.recording import Recording

WADSWORTH_CHANNELS = (
    "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 "
    "F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
)
_COMPETITION_ANSWERS = {"AAS012R03": "HAM", "AAS012R04": "PIE"}


def read_matlab(path: Path) -> list[Recording]:
    contents = loadmat(path, simplify_cells=True)
    if {"signal", "Flashing", "StimulusCode", "PhaseInSequence"} <= contents.keys():
        return [_competition_run(contents, path.stem)]
    for name, runs in contents.items():
        if re.fullmatch(r"s\d+", name) and isinstance(runs, dict) and runs.keys() == {"train", "test"}:
            return [_bnci_run(rows, name, run) for run, rows in runs.items()]
    raise EvokdError("its variables match no data set that evokd knows")


def _bnci_run(rows: np.ndarray, person: str, run: str) -> Recording:
    onsets = onsets_of(rows[9])
    codes, selections = rows[9, onsets].astype(int), selections_by_pause(onsets)
    layout = Layout.single("".join(STANDARD_ROWS)) if codes.max() > 12 else Layout.matrix(columns_first=True)
    return Recording(
        data=rows[1:9],
        sfreq=256,
        channels=SPELLER_CHANNELS,
        onsets=onsets,
        codes=codes,
        selections=selections,
        layout=layout,
        targets=targets_from_flags(layout, codes, selections, rows[10, onsets] > 0),
        person=person,
        dataset="bnci2015-003",
        run=run,
        notes=("Recognised as BNCI 2015-003: its channel names, rate and matrix are built in.",),
    )


def _competition_run(contents: dict[str, Any], run: str) -> Recording:
    onsets = onsets_of(contents["Flashing"].astype(int))
    codes = contents["StimulusCode"][onsets].astype(int)
    selections = selections_by_phase(onsets, contents["PhaseInSequence"] == 2)
    layout = Layout.matrix(columns_first=True)
    flags = contents.get("StimulusType")
    targets = None if flags is None else targets_from_flags(layout, codes, selections, flags[onsets] > 0)
    return Recording(
        data=contents["signal"].T,
        sfreq=240,
        unit="counts",
        channels=WADSWORTH_CHANNELS.split(),
        onsets=onsets,
        codes=codes,
        selections=selections,
        layout=layout,
        targets=targets or _COMPETITION_ANSWERS.get(run),
        person=run[:3],
        dataset="bcicomp2-iib",
        session=run[3:6],
        notes=("Recognised as BCI Competition II, set IIb: its channel names, rate, matrix and answers are built in.",),
    )
