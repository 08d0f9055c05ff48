"""The errors that a user can cause and put right."""


class EvokdError(ValueError):
    """Bad input or a bad state. The message names the cause and, where there is one, the fix."""


class NotFoundError(EvokdError):
    """The registry has no such model, version or alias."""


class DamagedError(EvokdError):
    """A stored model does not match its checksum."""


class UnavailableError(EvokdError):
    """The registry cannot be reached just now."""
