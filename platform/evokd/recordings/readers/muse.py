"""The CSV files of eeg-notebooks' Muse oddball."""

from pathlib import Path

import numpy as np

from evokd.errors import EvokdError
from evokd.recordings.recording import NONTARGET, TARGET, Recording


def read_muse(path: Path) -> list[Recording]:
    header, *lines = path.read_text().splitlines()
    if header != "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker":
        raise EvokdError("its columns match no data set that evokd knows")
    columns = np.loadtxt(lines, delimiter=",").T
    onsets = np.flatnonzero(columns[6])
    recording = Recording(
        data=columns[1:5],
        sfreq=256,
        channels=header.split(",")[1:5],
        onsets=onsets,
        labels=[TARGET if marker == 2 else NONTARGET for marker in columns[6, onsets]],
        person=path.parent.parent.name,
        dataset="muse-oddball",
        session=path.parent.name,
        notes=("Recognised as eeg-notebooks' Muse oddball: marker 1 is a non-target and 2 a target.",),
    )
    return [recording]
