"""Dividing people, never epochs, into training, validation and test."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from evokd.errors import EvokdError
from evokd.recordings.people import natural_key
from evokd.settings import Settings, unknown

# With fewer, an encoder learns these people rather than what people share.
LEAST_TO_PRETRAIN = 2


def _as_ids(value: object) -> object:
    if isinstance(value, str):
        return (value,)
    return tuple(map(str, value)) if isinstance(value, list) else value


ShareOrPeople = Annotated[Annotated[float, Field(ge=0, lt=1)] | tuple[str, ...], BeforeValidator(_as_ids)]


class Splitting(Settings):
    """`test` and `validation` are each a share of the people, or a list of their ids."""

    test: ShareOrPeople = 0.25
    validation: ShareOrPeople = 0.1
    seed: int = Field(0, ge=0)


@dataclass(frozen=True)
class Split:
    """With nobody in `train` there is no encoder, and everyone is tested on classical scorers."""

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]

    def __post_init__(self) -> None:
        everyone = [*self.train, *self.validation, *self.test]
        if twice := sorted({person for person in everyone if everyone.count(person) > 1}):
            raise EvokdError(f"split: {', '.join(twice)} would be in more than one of train, validation and test")


def split_people(
    people: Sequence[str], settings: Splitting, *, untrainable: Collection[str] = (), untestable: Collection[str] = ()
) -> Split:
    """People are drawn in the order of a hash of their id, so a newcomer to the data moves few of the others.

    untrainable: those whose channels do not reach the encoder's. They can only be tested.
    untestable: those with too few labels to calibrate and test. They can only be trained on.
    """
    named = {role: value for role in ("test", "validation") if isinstance(value := getattr(settings, role), tuple)}
    for role, ids in named.items():
        for person in ids:
            if person not in people:
                raise EvokdError(f"split.{role}: {unknown('person', person, list(people))}")
    free = [person for person in people if person not in untrainable and not any(person in i for i in named.values())]
    free.sort(key=lambda person: hashlib.sha256(f"{settings.seed} {person}".encode()).digest())

    def draw(wanted: float | tuple[str, ...], least: int) -> list[str]:
        if isinstance(wanted, tuple):
            return list(dict.fromkeys(wanted))
        count = min(max(round(wanted * len(people)), least if wanted else 0), len(free) - LEAST_TO_PRETRAIN)
        drawn = [person for person in free if person not in untestable][: max(count, 0)]
        free[:] = [person for person in free if person not in drawn]
        return drawn

    test = draw(settings.test, least=1)
    validation = [person for person in draw(settings.validation, least=0) if person not in untrainable]
    if "test" not in named:
        test += [person for person in people if person in untrainable and person not in untestable]
    if len(free) < LEAST_TO_PRETRAIN or (settings.test and not test):
        return Split((), (), _ordered(named.get("test") or [person for person in people if person not in untestable]))
    return Split(_ordered(free), _ordered(validation), _ordered(test))


def folds_of_people(people: Sequence[str], n_folds: int) -> list[tuple[str, ...]]:
    """Who is tested in each fold. People are dealt out in turn, so every fold gets some of each data set."""
    return [tuple(people[fold::n_folds]) for fold in range(min(n_folds, len(people)))]


def _ordered(people: Collection[str]) -> tuple[str, ...]:
    return tuple(sorted(people, key=natural_key))
