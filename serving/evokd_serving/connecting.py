"""What the clients share: the service's address, and the token."""

import os
from urllib.parse import urlsplit

from evokd.errors import EvokdError


def is_local(url: str) -> bool:
    """Whether it names this machine, which no proxy reaches."""
    return urlsplit(url).hostname in ("127.0.0.1", "::1", "localhost")


def authorisation(token: str | None) -> str:
    """The header's value, from `token` or else `EVOKD_TOKEN`."""
    if not (token := (token or os.environ.get("EVOKD_TOKEN", "")).strip()):
        raise EvokdError("token: pass one, or set EVOKD_TOKEN")
    return f"Bearer {token}"
