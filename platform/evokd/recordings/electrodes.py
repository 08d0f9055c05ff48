"""Electrode names, however they are spelt, and their places on the head."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

SPELLER_CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_DECORATION = re.compile(r"^EEG[\s_:.-]*|[\s_:-]+(REF|LE|AVG|AR|CAR|A1|A2|M1|M2|A1A2)$|\.+$", re.IGNORECASE)


@cache
def _places() -> dict[str, tuple[str, np.ndarray]]:
    from mne.channels import make_standard_montage

    places = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name.upper(): (name, place / np.linalg.norm(place)) for name, place in places.items()}


@lru_cache(maxsize=4096)
def standard_name(name: str) -> str:
    """The 10-05 name of `EEG_Fz`, `Fc5.`, `FZ`, `EEG Fz-REF` or `T3`. Any other name comes back as it is."""
    bare = _DECORATION.sub("", name.strip()).upper()
    known = _places().get(_OLD_NAMES.get(bare, bare))
    return known[0] if known else name.strip()


def has_position(name: str) -> bool:
    return name.upper() in _places()


def positions(names: Sequence[str]) -> np.ndarray:
    """Places on the unit sphere, x to the right ear and y to the nose: (n_channels, 3)."""
    return np.array([_places()[name.upper()][1] for name in names])
