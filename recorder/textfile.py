"""Text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from recorder.errors import BadInput, explain

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    """Refuse folders, and pipes or devices, which could keep a reader waiting for ever."""
    try:
        if not path.is_file():
            raise BadInput(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    except OSError as error:
        raise BadInput(explain(error)) from None


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(400)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 gives itself away by a zero in every other byte.
    if head[1::2].count(0) > len(head) // 3:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 3:
        return "utf-16-be"
    return "utf-8-sig"


def not_text(path: Path, error: UnicodeDecodeError) -> BadInput:
    """A legacy code page cannot be told from its bytes, so it is not guessed."""
    near = error.object[max(0, error.start - 20) : error.end + 10].decode("ascii", "replace")
    return BadInput(f"{path}: not UTF-8 or UTF-16 text near {near!r}; save it as UTF-8")


def read_text(path: Path, max_bytes: int) -> str:
    require_file(path)
    try:
        if path.stat().st_size > max_bytes:
            raise BadInput(f"{path}: larger than the limit of {max_bytes // 1024} KiB")
        return path.read_text(encoding_of(path))
    except UnicodeDecodeError as error:
        raise not_text(path, error) from None
    except OSError as error:
        raise BadInput(explain(error)) from None
