"""A model's files, on their way into and out of a run. Nothing is read without its checksum."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlparse
from urllib.request import url2pathname

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from evokd.errors import DamagedError
from evokd.registry.runs import Run
from evokd.registry.store import Store
from evokd.registry.versions import Version
from evokd.stored import checksum


@contextmanager
def scratch(store: Store, name: str) -> Iterator[Path]:
    """A temporary folder for one model. It is in the workspace, so that erasure finds what a crash left there."""
    (parent := store.private_path("scratch", name)).mkdir(exist_ok=True)
    with TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def local_path(uri: str) -> Path | None:
    parts = urlparse(uri)
    return Path(url2pathname(parts.path)) if parts.scheme == "file" else None if parts.scheme else Path(uri)


def upload(run: Run, folder: Path, under: str | None = None) -> str:
    """Store what `folder` holds, and return its address. Local files reach the disk before a version names them."""
    run.log_artifact(folder, under)
    uri = str(run.store.client.get_run(run.id).info.artifact_uri) + (f"/{under}" if under else "")
    if (stored := local_path(uri)) and os.name == "posix":
        for path in [*stored.rglob("*"), stored, *stored.parents[:2]]:
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    return uri


def delete(store: Store, uri: str) -> None:
    if (folder := local_path(uri)) is None:
        get_artifact_repository(uri, tracking_uri=store.uri).delete_artifacts()
    elif folder.exists():
        shutil.rmtree(folder)


@contextmanager
def verified(store: Store, version: Version, uri: str, tag: str) -> Iterator[Path]:
    """The folder at `uri`, if it matches the checksum in the version's `tag`."""

    def checked(folder: Path) -> Path:
        if checksum(folder) != version.tags.get(tag):
            raise DamagedError(f"{version} does not match its checksum; roll back, or restore its files from a backup")
        return folder

    if folder := local_path(uri):
        yield checked(folder)
        return
    with scratch(store, version.name) as folder:
        repository = get_artifact_repository(uri, tracking_uri=store.uri)
        yield checked(Path(repository.download_artifacts("", str(folder))))
