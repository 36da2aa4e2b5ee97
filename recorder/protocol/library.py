"""Finding and reading protocol files."""

from pathlib import Path

from msgspec import Struct

from recorder import tomlfile
from recorder.errors import BadInput, unknown
from recorder.protocol.schema import Protocol
from recorder.textfile import read_text

_IN_WHEEL = Path(__file__).with_name("shipped")
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "protocols"


class ProtocolFile(Struct, frozen=True):
    name: str
    text: str
    protocol: Protocol


def named(own_folder: Path | None = None) -> dict[str, Path]:
    """Protocols by name. One in the lab's own folder hides a shipped one of the same name."""
    folders = [SHIPPED, own_folder] if own_folder else [SHIPPED]
    return dict(sorted({p.stem: p for folder in folders for p in folder.glob("*.toml")}.items()))


def parse(name: str, text: str, source: str) -> ProtocolFile:
    return ProtocolFile(
        name, text, tomlfile.convert(tomlfile.parse(text, source), Protocol, source)
    )


def read(path: Path) -> ProtocolFile:
    name = path.stem.encode(errors="replace").decode()
    return parse(name, read_text(path, tomlfile.MAX_BYTES), str(path))


def find(name: str, own_folder: Path | None = None) -> ProtocolFile:
    """`name` is a protocol's name or a file."""
    known = named(own_folder)
    if name in known:
        return read(known[name])
    if "/" in name or name.lower().endswith(".toml") or Path(name[:200]).is_file():
        return read(Path(name))
    raise BadInput(unknown("protocol", name, known))
