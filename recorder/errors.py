"""Errors meant for users. The command line and the wire both show their text as it is."""

import difflib
from collections.abc import Iterable


class RecorderError(Exception):
    """Something a user can act on."""


class BadInput(RecorderError):
    """A file, option or message is wrong."""


class Refused(RecorderError):
    """The request is well formed, but unsafe or impossible as things stand."""


class Fault(RecorderError):
    """A recording ended early. What was stored until then is kept."""


class DeviceFault(Refused):
    """The audio device is missing or has stopped, and may come back."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not one of `known`, and which of them was probably meant."""
    names = list(known)
    name = name[:80]
    close = difflib.get_close_matches(name, names, n=1) or [
        other for other in names if name and other.startswith(name)
    ]
    hint = f"; did you mean {close[0]!r}?" if close else "."
    return f"unknown {what} {name!r}{hint} Allowed: {', '.join(names[:40]) or 'none'}"


def explain(error: OSError) -> str:
    """An operating system error as one line that names the file."""
    reason = error.strerror or str(error)
    return f"{error.filename}: {reason}" if error.filename else reason
