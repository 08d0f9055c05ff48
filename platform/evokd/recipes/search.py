"""Where a sweep may look for one recipe key."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from evokd.settings import Settings


class Range(Settings):
    """Any number from `low` to `high`; a whole one if both are whole."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high or (self.log and self.low <= 0):
            raise ValueError("low must be under high, and above 0 on a log scale")
        return self


class Choice(Settings):
    choices: tuple[Any, ...] = Field(min_length=1)


def _kind(values: Any) -> str:
    return "choice" if isinstance(values, Choice) or (isinstance(values, dict) and "choices" in values) else "range"


Dimension = Annotated[Annotated[Range, Tag("range")] | Annotated[Choice, Tag("choice")], Discriminator(_kind)]
