"""Which tablets may use the page. The command line and the gateway meet in these files."""

import fcntl
import hashlib
import math
import secrets
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import msgspec
from msgspec import Struct

from recorder import clock
from recorder.atomic import replace_file
from recorder.clock import Moment
from recorder.errors import Refused

CODE_LIFE_S = 600
_DIGITS = 8
_MAX_MISSES, _MISSES_WITHIN_S = 5, 60
_SIOCGIFADDR = 0x8915
T = TypeVar("T")


class _Stored(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1


class Tablet(_Stored, frozen=True, kw_only=True):
    name: str
    paired: str
    token_sha256: str


class _Invitation(_Stored, frozen=True, kw_only=True):
    code_sha256: str
    made: Moment


class _Page(_Stored, frozen=True, kw_only=True):
    addresses: list[str]


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _read(path: Path, kind: type[T]) -> T | None:
    """A file that is missing or damaged admits no one."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None


class Tablets:
    """Read afresh each time, so that pairing and revoking take effect at once."""

    def __init__(self, state_dir: Path, now: Callable[[], Moment] = clock.now) -> None:
        self._folder, self._now = state_dir / "tablets", now
        self._invitation, self._page = self._folder / "invitation.json", self._folder / "page.json"

    def all(self) -> list[Tablet]:
        found = (_read(path, Tablet) for path in self._folder.glob("tablet-*.json"))
        return sorted(filter(None, found), key=lambda tablet: tablet.paired)

    def holder(self, token: str) -> str | None:
        """The name of the tablet that was given this token."""
        digest = _digest(token)
        return next((tablet.name for tablet in self.all() if tablet.token_sha256 == digest), None)

    def invite(self) -> str:
        """Gives a new code, which replaces any earlier one."""
        code = f"{secrets.randbelow(10**_DIGITS):0{_DIGITS}}"
        invitation = _Invitation(code_sha256=_digest(code), made=self._now())
        replace_file(self._invitation, msgspec.json.encode(invitation), 0o600)
        return code

    def admit(self, code: str) -> str | None:
        """Exchanges a good code for a token. Only the token's hash is kept."""
        invitation = _read(self._invitation, _Invitation)
        digest = _digest("".join(code.replace("-", " ").split()))
        if not invitation or not secrets.compare_digest(invitation.code_sha256, digest):
            return None
        self._invitation.unlink()
        age_s, known = self._now().since(invitation.made)
        if age_s > CODE_LIFE_S or not known:
            return None
        token, name = secrets.token_urlsafe(32), f"tablet-{secrets.token_hex(3)}"
        paired = datetime.now(UTC).isoformat(timespec="seconds")
        tablet = Tablet(name=name, paired=paired, token_sha256=_digest(token))
        replace_file(self._folder / f"{name}.json", msgspec.json.encode(tablet), 0o600)
        return token

    def revoke(self, name: str) -> None:
        if any(tablet.name == name for tablet in self.all()):
            (self._folder / f"{name}.json").unlink()

    def announce(self, addresses: list[str]) -> None:
        """Where the page is, for the QR code."""
        replace_file(self._page, msgspec.json.encode(_Page(addresses=addresses)))

    def addresses(self) -> list[str]:
        page = _read(self._page, _Page)
        return [reachable(address) for address in page.addresses] if page else []


def reachable(address: str) -> str:
    """With "all interfaces" replaced by the address that this box has on its network just now."""
    for anywhere in ("//0.0.0.0:", "//[::]:"):
        if anywhere in address:
            return address.replace(anywhere, f"//{_own_address()}:")
    return address


def _own_address() -> str:
    for _, interface in socket.if_nameindex():
        with socket.socket() as probe, suppress(OSError):  # one that is down has no address
            reply = fcntl.ioctl(probe, _SIOCGIFADDR, interface.encode().ljust(40, b"\0"))
            if not (address := socket.inet_ntoa(reply[20:24])).startswith("127."):
                return address
    return "127.0.0.1"


class Attempts:
    """Wrong codes are counted for everyone together, since an address is easily changed."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._misses: deque[float] = deque(maxlen=_MAX_MISSES)

    def require_turn(self) -> None:
        if len(self._misses) == _MAX_MISSES:
            wait_s = self._misses[0] + _MISSES_WITHIN_S - self._now()
            if wait_s > 0:
                raise Refused(f"too many wrong codes; try again in {math.ceil(wait_s)} s")

    def miss(self) -> None:
        self._misses.append(self._now())
