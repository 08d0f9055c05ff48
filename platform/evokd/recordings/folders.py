"""Every recording in a folder."""

from collections.abc import Iterator
from pathlib import Path

from evokd.errors import EvokdError
from evokd.recordings.readers import READERS, read_file
from evokd.recordings.recording import Recording


def read_path(path: Path) -> Iterator[Recording]:
    """Yield what can be read in a file or folder, then raise one error that lists every file that cannot."""
    if not path.exists():
        raise EvokdError(f"{path} does not exist")
    files = [path] if path.is_file() else sorted(f for f in path.rglob("[!.]*") if f.suffix.lower() in READERS)
    if not files:
        raise EvokdError(f"{path} holds no recordings; evokd reads {', '.join(READERS)} files")
    failures = []
    for file in files:
        try:
            yield from read_file(file)
        except EvokdError as error:
            failures.append(str(error))
    if failures:
        raise EvokdError(f"{len(failures)} of {len(files)} files cannot be read:\n  " + "\n  ".join(failures))
