"""The end of a run: a test person's word, spelled through the real service."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evokd.evaluation.protocols import in_time_order
from evokd.recordings.recording import Recording
from evokd_pipelines.terminal.tables import verdict
from evokd_pipelines.workspace.data import Cohort
from evokd_serving.launch import Server
from evokd_serving.protocol.refusals import Refusal

_MOST_SELECTIONS, _MOST_TRIALS, _MOST_STIMULI = 8, 6, 200


@dataclass(frozen=True)
class Demonstration:
    user: str
    version: int
    url: str
    meant: str
    decoded: str


def demonstrate(service: Callable[[], Server], cohort: Cohort, people: list[str]) -> Demonstration | None:
    """Decode with the first of `people` who has a model in service. It registers nothing."""
    if not people:
        return None
    with (server := service()).client() as client:
        for person in people:
            recording = _opening(in_time_order(cohort[person]).test[0])
            try:
                reply = client.decode(person, recording)
            except Refusal as refusal:
                if refusal.status == 404:  # They have been erased since.
                    continue
                raise
            symbols = [selection.symbol for selection in reply.selections]
            lines = dict(verdict(recording, symbols, reply.scores, reply.labels))
            return Demonstration(person, reply.version, server.url, lines["meant"], lines["decoded"])
    return None


def _opening(recording: Recording) -> Recording:
    """A whole run may be too long for one request."""
    if recording.selections is not None:
        return recording.with_selections(range(_MOST_SELECTIONS)).cropped()
    most = _MOST_TRIALS if recording.paradigm == "imagery" else _MOST_STIMULI
    return recording.with_events(np.argsort(recording.onsets)[:most]).cropped()
