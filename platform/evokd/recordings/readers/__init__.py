"""One reader for each format. `read_file` picks by suffix, and the reader by structure."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from evokd.errors import EvokdError
from evokd.recordings.archive import load_recording
from evokd.recordings.people import as_id
from evokd.recordings.readers.bci2000 import read_bci2000
from evokd.recordings.readers.edf import read_edf
from evokd.recordings.readers.matlab import read_matlab
from evokd.recordings.readers.muse import read_muse
from evokd.recordings.recording import Recording

READERS: dict[str, Callable[[Path], list[Recording]]] = {
    ".csv": read_muse,
    ".dat": read_bci2000,
    ".edf": read_edf,
    ".mat": read_matlab,
    ".safetensors": lambda path: [load_recording(path)],
}


def read_file(path: Path) -> list[Recording]:
    """Every run in one file."""
    if path.suffix.lower() not in READERS:
        raise EvokdError(f"{path}: evokd reads {', '.join(READERS)} files")
    try:
        runs = READERS[path.suffix.lower()](path)
    except EvokdError as error:
        raise EvokdError(f"{path}: {error}") from None
    except Exception as error:  # Other people's parsers raise anything on a damaged file.
        raise EvokdError(f"{path}: it is damaged, or not a {path.suffix} recording ({error})") from error
    return [
        replace(r, person=as_id(r.person or path.stem), dataset=r.dataset or path.parent.name, run=r.run or path.stem)
        for r in runs
    ]
