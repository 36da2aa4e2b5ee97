"""Finding and reading protocol files."""

from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct, structs, to_builtins

from recorder import tomlfile
from recorder.errors import BadInput, unknown
from recorder.protocol import clip
from recorder.protocol.norms import Norms
from recorder.protocol.schema import Protocol, Stimulus
from recorder.protocol.settings import Derived, Window
from recorder.textfile import read_text

_IN_WHEEL = Path(__file__).with_name("shipped")
SHIPPED = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "protocols"
_NORMS = SHIPPED / "norms"
NO_NORMS = "none"
_ON_THE_BOX = "For a sound of your own, copy it and the protocol into the box's protocol_dir"
W = TypeVar("W", bound=Window | Derived)


class ProtocolFile(Struct, frozen=True):
    name: str
    text: str
    protocol: Protocol


def named(own_folder: Path | None = None) -> dict[str, Path]:
    """Protocols by name. One in the lab's own folder hides a shipped one of the same name."""
    folders = [SHIPPED, own_folder] if own_folder else [SHIPPED]
    return dict(sorted({p.stem: p for folder in folders for p in folder.glob("*.toml")}.items()))


def parse(name: str, text: str, source: str, folder: Path | None = None) -> ProtocolFile:
    """Files that it names are looked for in `folder`; without one, only shipped ones do."""
    protocol = tomlfile.convert(tomlfile.parse(text, source), Protocol, source)

    def resolved(window: W) -> W:
        # The values themselves go into a recording, so that it does not depend on the file.
        if not isinstance(window.norms, str):
            return window
        return structs.replace(window, norms=find_norms(window.norms, folder))

    try:
        analysis = structs.replace(
            resolved(protocol.analysis),
            trial_type={name: resolved(own) for name, own in protocol.analysis.trial_type.items()},
            derived={name: resolved(own) for name, own in protocol.analysis.derived.items()},
        )
        stimulus = _with_clip(protocol.stimulus, folder)
    except (BadInput, ValueError) as error:
        raise BadInput(f"{source}: {error}") from None
    return ProtocolFile(name, text, structs.replace(protocol, analysis=analysis, stimulus=stimulus))


def _with_clip(stimulus: Stimulus, folder: Path | None) -> Stimulus:
    if not isinstance(name := stimulus.file, str):
        return stimulus
    shipped = {path.name: path for path in (SHIPPED / "sounds").glob("*.wav")}
    if folder and (name not in shipped or (folder / name).exists()):
        path = folder / name
    elif name in shipped:
        path = shipped[name]
    else:
        raise BadInput(f"file: {unknown('sound', name, shipped)}. {_ON_THE_BOX}")
    keys: dict[str, Any] = structs.asdict(stimulus) | {"file": clip.read(path)}
    return Stimulus(**keys)


def read(path: Path) -> ProtocolFile:
    name = path.stem.encode(errors="replace").decode()
    return parse(name, read_text(path, tomlfile.MAX_BYTES), str(path), path.parent)


def is_file_name(name: str) -> bool:
    return "/" in name or name.lower().endswith(".toml")


def find(
    name: str, own_folder: Path | None = None, duration_s: float | None = None
) -> ProtocolFile:
    """`name` is a protocol's name or a file. `duration_s` replaces its own."""
    known = named(own_folder)
    if name not in known and not is_file_name(name) and not Path(name[:200]).is_file():
        raise BadInput(unknown("protocol", name, known))
    file = read(known.get(name, Path(name)))
    return structs.replace(file, protocol=file.protocol.lasting(duration_s))


def find_norms(name: str, folder: Path | None) -> str | Norms:
    """A shipped name as it is, or the values of a file."""
    known = [*sorted(path.stem for path in _NORMS.glob("*.toml")), NO_NORMS]
    if name.lower() in known:
        return name.lower()
    if folder is None or not is_file_name(name):
        raise BadInput(unknown("norms", name, known) + ", or a .toml file" * bool(folder))
    return _read_norms(folder / name)


@cache
def shipped_norms(name: str) -> Norms:
    return _read_norms(_NORMS / f"{find_norms(name, None)}.toml")


def _read_norms(path: Path) -> Norms:
    """With `base`, the file changes shipped values; a wave replaces one of the same name."""
    table = tomlfile.read(path)
    if "base" in table:
        base = str(table.pop("base")).lower()
        if not (_NORMS / f"{base}.toml").is_file() or "/" in base:
            raise BadInput(
                f"{path}: {unknown('base', base, (p.stem for p in _NORMS.glob('*.toml')))}"
            )
        inherited = to_builtins(shipped_norms(base))
        if isinstance(waves := table.get("wave"), list) and all(isinstance(w, dict) for w in waves):
            table["wave"] = list(
                {str(w.get("name")): w for w in [*inherited["wave"], *waves]}.values()
            )
        table = inherited | {"title": ""} | table
    return tomlfile.convert(table, Norms, str(path))
