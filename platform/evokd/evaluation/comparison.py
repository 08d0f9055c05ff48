"""Testing several decoders on the same people, divisions and draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from evokd.decoding.models.encoder import Encoder
from evokd.errors import EvokdError
from evokd.evaluation import protocols
from evokd.evaluation.config import Evaluation
from evokd.evaluation.decoders import Decoder
from evokd.evaluation.measures.results import Contender, Results
from evokd.evaluation.protocols import Division
from evokd.recordings.recording import Recording


@dataclass(frozen=True)
class Entrant:
    """`encoder` is the one that `decoder` stands on, so that the people it saw are never tested on it."""

    contender: Contender
    decoder: Decoder
    encoder: Encoder | None = None


@dataclass(frozen=True)
class Comparison:
    """`datasets` says where each of `people` comes from."""

    people: Mapping[str, Sequence[Recording]]
    datasets: Mapping[str, str]
    settings: Evaluation

    @property
    def sizes(self) -> list[int | None]:
        """None is all of a person's calibration."""
        return [*sorted(set(self.settings.sizes)), None]

    def test(
        self, person: str, entrants: Sequence[Entrant], results: Results, sizes: Sequence[int | None] = ()
    ) -> None:
        """Add this person's tests to `results`, at some sizes or all, with a note for each that cannot be made."""
        for entrant in entrants:
            check_unseen(person, entrant.encoder)
        results.datasets[person] = self.datasets[person]
        try:
            divisions = self.divisions(person)
        except EvokdError as error:
            results.note(f"{person} was left out: {error}.")
            return
        for size in sizes or self.sizes:
            if size == 0:
                self._test_uncalibrated(person, entrants, divisions, results)
                continue
            try:
                draws = [draw for division in divisions for draw in self._draws(division, size)]
            except EvokdError as error:
                results.note(f"{person} was left out at a size of {size}: {error}.")
                continue
            for entrant, draw in product(entrants, draws):
                try:
                    results.add(entrant.contender, size, person, draw.run(entrant.decoder))
                except EvokdError as error:
                    results.note(f"{entrant.contender.name} failed on {person} at size {size or 'all'}: {error}.")

    @staticmethod
    def _test_uncalibrated(
        person: str, entrants: Sequence[Entrant], divisions: Sequence[Division], results: Results
    ) -> None:
        """Only a recipe for flashes, with an encoder, can start a person."""
        for entrant, division in product(entrants, divisions):
            if entrant.contender.role in ("recipe", "people") and entrant.encoder and entrant.encoder.prior:
                try:
                    results.add(entrant.contender, 0, person, division.uncalibrated(entrant.encoder))
                except EvokdError as error:
                    results.note(f"{entrant.contender.name} could not start {person} with no calibration: {error}.")

    def divisions(self, person: str) -> list[Division]:
        recordings = self.people[person]
        match self.settings.protocol:
            case "time":
                return [protocols.in_time_order(recordings)]
            case "kfold":
                return protocols.k_fold(recordings, self.settings.folds)
            case "days":
                return [protocols.across_days(recordings)]
            case "others":
                others = [other for other in self.people if other != person]
                alike = [other for other in others if self.datasets[other] == self.datasets[person]]
                return [protocols.from_others(recordings, [self.people[other] for other in alike or others])]

    def _draws(self, division: Division, size: int | None) -> Iterator[Division]:
        if size is None or not self.settings.draws:
            yield division.reduced(size)
            return
        rng = np.random.default_rng([self.settings.seed, size])
        for _ in range(math.ceil(self.settings.draws / math.sqrt(size))):
            yield division.reduced(size, rng)


def check_unseen(person: str, encoder: Encoder | None) -> None:
    if encoder and person in (*encoder.lineage.train, *encoder.lineage.validation):
        raise EvokdError(f"{person} took part in this encoder's pretraining, so they cannot be tested on it")
