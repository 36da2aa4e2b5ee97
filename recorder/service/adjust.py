"""Changing a protocol's ear, levels or length in its text, so that a recording stores the truth."""

from collections.abc import Sequence
from typing import Any

import msgspec
import tomlkit
from tomlkit.exceptions import TOMLKitError

from recorder import tomlfile
from recorder.errors import BadInput
from recorder.protocol.library import ProtocolFile
from recorder.protocol.schema import Protocol, several
from recorder.service.messages import Adjustable
from recorder.signals import tidy

Table = dict[str, Any]


def adjustable(file: ProtocolFile) -> Adjustable:
    """The keys of [stimulus] that can be changed, with their present values."""
    document = tomlfile.parse(file.text, file.name)
    table, stimulus = _get(document, "stimulus"), file.protocol.stimulus
    # Where variants have a value of their own, a change would not reach all the sounds.
    lists = (value for value in table.values() if isinstance(value, list))
    variants = [item for items in lists for item in items if isinstance(item, dict)]
    free = {
        key: several(getattr(stimulus, key))
        for key in Adjustable.__struct_fields__
        if _get(table, key) is not None and all(_get(one, key) is None for one in variants)
    }
    if "both" in free.get("ear", ()):  # a binaural paradigm may need exactly these ears
        _put(table, "ear", "left")
        if len(free["ear"]) > 1 or not _is_valid(document):
            del free["ear"]
    return Adjustable(**free)


def adjust(file: ProtocolFile, changes: Table, duration_s: float | None) -> ProtocolFile:
    """`changes` has new values for keys of [stimulus]; None keeps the protocol's own."""
    changes = {key: several(value) for key, value in changes.items() if value is not None}
    if not changes and duration_s is None:
        return file
    try:
        document: Any = tomlkit.parse(file.text)
    except TOMLKitError as error:
        raise BadInput(f"{file.name} cannot be adjusted: {error}") from None
    stimulus, free, by = _get(document, "stimulus"), adjustable(file), file.protocol.analysis.by
    for key, values in changes.items():
        if (before := getattr(free, key)) is None:
            raise BadInput(f"{key} cannot be adjusted in {file.name}")
        if values == before:
            continue
        plain = [value if isinstance(value, str) else tidy(value) for value in values]
        _put(stimulus, key, plain[0] if len(plain) == 1 else plain)
        if key == "level_db" and (shares := _get(stimulus, "level_share")):
            _put(stimulus, "level_share", _shares(before, shares.unwrap(), values))
        # Otherwise two ears, or two levels, would be averaged into one response.
        if len(before) == 1 < len(values) and key not in by:
            by = (*by, key)
            _put(_get(document, "analysis"), "by", list(by))
    if duration_s is not None and duration_s != file.protocol.duration_s:
        _put(document, "duration_s", tidy(duration_s))
        burst = _get(stimulus, "burst") or {}
        burst.pop(_spelling(burst, "count"), None)
    text = tomlkit.dumps(document)
    protocol = tomlfile.convert(tomlfile.parse(text, file.name), Protocol, file.name)
    # The original's analysis has its files of normal values read in already.
    analysis = msgspec.structs.replace(file.protocol.analysis, by=by)
    return ProtocolFile(file.name, text, msgspec.structs.replace(protocol, analysis=analysis))


def _shares(before: Sequence[float], shares: list[float], levels: Sequence[float]) -> list[float]:
    """Each level takes the share of the nearest one that the protocol had."""
    pairs = list(zip(before, shares, strict=True))
    return [min(pairs, key=lambda pair: abs(pair[0] - level))[1] for level in levels]


def _is_valid(document: Table) -> bool:
    try:
        tomlfile.convert(document, Protocol, "")
    except BadInput:
        return False
    return True


def _spelling(table: Table, key: str) -> str:
    return next((written for written in table if written.lower() == key), key)


def _get(table: Table, key: str) -> Any:
    return table.get(_spelling(table, key))


def _put(table: Table, key: str, value: object) -> None:
    table[_spelling(table, key)] = value
