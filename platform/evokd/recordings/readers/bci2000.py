"""BCI2000's native `.dat` files, as its P3Speller writes them."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from evokd.recordings.flashes import onsets_of, selections_by_phase, targets_from_flags
from evokd.recordings.layout import Layout
from evokd.recordings.recording import Recording


def read_bci2000(path: Path) -> list[Recording]:
    contents = path.read_bytes()
    sizes = dict(re.findall(r"(\w+)= (\S+)", contents.split(b"\n", 1)[0].decode("latin-1")))
    header = contents[: int(sizes["HeaderLen"])].decode("latin-1")
    states = {name: (int(n), int(byte) * 8 + int(bit)) for name, n, byte, bit in _STATE.findall(header)}
    values = {name: text.split() for name, text in _PARAMETER.findall(header)}
    n_channels = int(sizes["SourceCh"])
    frame = [("signal", "<i2", n_channels), ("states", "u1", int(sizes["StatevectorLen"]))]
    frames = np.frombuffer(contents, np.dtype(frame), offset=len(header))
    bits = np.unpackbits(frames["states"], axis=1, bitorder="little")

    def state(name: str) -> np.ndarray:
        length, start = states[name]
        return np.asarray(bits[:, start : start + length] @ (1 << np.arange(length)))

    offset, gain = (np.array(values[name][1 : n_channels + 1], float) for name in ("SourceChOffset", "SourceChGain"))
    n_cells, n_fields, *cells = values["TargetDefinitions"]
    symbols = [unquote(cell) for cell in cells[: int(n_cells) * int(n_fields) : int(n_fields)]]
    layout = Layout.matrix(np.reshape(symbols, (-1, int(values["NumMatrixColumns"][1]))).tolist())
    onsets = onsets_of(state("StimulusCode"))
    codes, selections = state("StimulusCode")[onsets], selections_by_phase(onsets, state("PhaseInSequence") == 2)
    recording = Recording(
        data=((frames["signal"] - offset) * gain).T,
        sfreq=float(values["SamplingRate"][0].removesuffix("Hz")),
        channels=values["ChannelNames"][1 : n_channels + 1],
        onsets=onsets,
        codes=codes,
        selections=selections,
        layout=layout,
        targets=targets_from_flags(layout, codes, selections, state("StimulusType")[onsets] > 0),
        person=values["SubjectName"][0],
        session=values["SubjectSession"][0],
    )
    return [recording]


_STATE = re.compile(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", re.MULTILINE)
_PARAMETER = re.compile(r"^\S+ \w+ (\w+)= (.*?)(?://.*)?$", re.MULTILINE)
