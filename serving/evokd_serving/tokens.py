"""Who may call. An issued token is stored only as a hash, in a file of its own, so revoking it takes effect at once."""

import hashlib
import hmac
import os
import re
import secrets
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from tempfile import NamedTemporaryFile

from evokd.errors import EvokdError, NotFoundError
from evokd.recordings.people import checked_id
from evokd.stored import read_json, write_json

OPERATOR = "operator"
_ID = "[0-9a-f]{12}"
_ISSUED = re.compile(rf"evokd_({_ID})_[\w-]+", re.ASCII)


@dataclass(frozen=True)
class Token:
    """All but the secret. A token with a `user` reaches only that person's routes; one without is an operator's."""

    id: str
    user: str | None = None
    note: str = ""
    created: str = ""

    def reaches(self, person: str) -> bool:
        return self.user is None or self.user == person

    def __str__(self) -> str:
        return f"token {self.id}"


class Tokens:
    """The tokens of a workspace."""

    def __init__(self, workspace: Path) -> None:
        self._folder = workspace / ".evokd" / "tokens"
        self.operator_file = workspace / ".evokd" / "operator-token"

    def operator(self) -> str:
        """`EVOKD_TOKEN`, or else the workspace's own, which is made on first use."""
        if given := os.environ.get("EVOKD_TOKEN", "").strip():
            return given
        if not self.operator_file.exists():
            self._write_operator(replace=False)
        return self.operator_file.read_text().strip()

    def issue(self, user: str | None, note: str = "") -> tuple[Token, str]:
        """A new token, and its secret, which cannot be shown again."""
        created = datetime.now(UTC).isoformat(timespec="seconds")
        token = Token(secrets.token_hex(6), None if user is None else checked_id(user), note, created)
        secret = f"evokd_{token.id}_{secrets.token_urlsafe(32)}"
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_json(self._folder / f"{token.id}.json", {**asdict(token), "sha256": _digest(secret)})
        return token, secret

    def identify(self, secret: str) -> Token | None:
        digest = _digest(secret)
        if (issued := _ISSUED.fullmatch(secret)) and (found := self._read(issued[1])):
            return found[0] if hmac.compare_digest(digest, found[1]) else None
        return Token(OPERATOR) if secret and hmac.compare_digest(digest, _digest(self.operator())) else None

    def issued(self) -> list[Token]:
        found = (self._read(path.stem) for path in self._folder.glob("*.json"))
        return sorted((pair[0] for pair in found if pair), key=lambda token: (token.created, token.id))

    def revoke(self, token_id: str) -> None:
        """Revoking "operator" replaces the workspace's own token with a new one."""
        if token_id == OPERATOR:
            if os.environ.get("EVOKD_TOKEN"):
                raise EvokdError("the operator token is EVOKD_TOKEN: change that, and restart the service")
            self._write_operator(replace=True)
        elif re.fullmatch(_ID, token_id) and (path := self._folder / f"{token_id}.json").exists():
            path.unlink(missing_ok=True)
        else:
            raise NotFoundError("there is no token with that id; `evokd tokens list` shows those there are")

    def revoke_user(self, person: str) -> int:
        theirs = [token for token in self.issued() if token.user == person]
        for token in theirs:
            (self._folder / f"{token.id}.json").unlink(missing_ok=True)
        return len(theirs)

    def _read(self, token_id: str) -> tuple[Token, str] | None:
        try:
            document = read_json(self._folder / f"{token_id}.json")
        except FileNotFoundError:
            return None
        digest = document.pop("sha256")
        return Token(**document), digest

    def _write_operator(self, *, replace: bool) -> None:
        """The file appears whole and with mode 600. Of several workers that start at once, the first wins."""
        self.operator_file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with NamedTemporaryFile("w", dir=self.operator_file.parent, delete=False) as file:
            file.write(f"evokd_{secrets.token_urlsafe(32)}\n")
        try:
            (os.replace if replace else os.link)(file.name, self.operator_file)
        except FileExistsError:
            pass
        finally:
            Path(file.name).unlink(missing_ok=True)


def _digest(secret: str) -> str:
    """A secret has 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
