"""Units of voltage, however they are spelt."""

_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "millivolt", "millivolts"),
    "uV": ("uv", "µv", "μv", "muv", "microv", "microvolt", "microvolts"),
    "nV": ("nv", "nanovolt", "nanovolts"),
    "counts": ("count", "counts", "adc", "raw"),
}
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3, "counts": 1.0}


def standard_unit(spelt: str | None) -> str | None:
    """One of `MICROVOLTS`, or None for anything else."""
    plain = (spelt or "").strip().lower()
    return next((unit for unit, spellings in _SPELLINGS.items() if plain in spellings), None)
