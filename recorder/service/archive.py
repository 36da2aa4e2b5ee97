"""What the daemon has on disk: protocols and recordings, reached by name alone."""

import re
from contextlib import suppress
from pathlib import Path

import msgspec

from recorder.analysis import result as results
from recorder.errors import BadInput, RecorderError, unknown
from recorder.protocol import library
from recorder.protocol.library import ProtocolFile
from recorder.service.messages import LiveResult, ProtocolInfo, RecordingInfo
from recorder.storage import format as files
from recorder.storage.reader import read_header, stored_seconds


class Archive:
    def __init__(self, data_dir: Path, protocol_dir: Path | None) -> None:
        data_dir.mkdir(parents=True, exist_ok=True)
        self.data_dir = data_dir
        self._protocol_dir = protocol_dir or data_dir / "protocols"

    def protocol(self, name: str) -> ProtocolFile:
        known = library.named(self._protocol_dir)
        if name in known:
            return library.read(known[name])
        raise BadInput(
            f"{unknown('protocol', name, known)}. To run a file, put it in the daemon's protocol "
            "folder or send its text as protocol_toml"
        )

    def protocols(self) -> list[ProtocolInfo]:
        return describe_protocols(self._protocol_dir)

    def recordings(self) -> list[RecordingInfo]:
        found = []
        for folder in sorted(self.data_dir.iterdir()):
            with suppress(RecorderError, OSError):  # other folders may lie beside them
                header = read_header(folder)
                info = RecordingInfo(
                    id=folder.name,
                    started=header.started,
                    protocol=header.protocol_name,
                    subject=header.subject,
                    duration_s=stored_seconds(folder, header),
                    simulated=header.simulated is not None,
                )
                found.append(info)
        return found

    def result(self, identifier: str) -> LiveResult:
        folder = self.data_dir / identifier
        if not re.fullmatch(r"\w[\w. -]*", identifier) or not (folder / files.HEADER).is_file():
            raise BadInput(f"there is no recording {identifier!r}")
        if not (folder / files.RESULT).is_file():
            raise BadInput(f"recording {identifier} has no result; `recorder analyze` can make one")
        fields = msgspec.structs.asdict(results.load(folder))
        return LiveResult(**fields, recording=identifier, final=True)


def describe_protocols(own_folder: Path | None) -> list[ProtocolInfo]:
    found = []
    for name, path in library.named(own_folder).items():
        try:
            protocol = library.read(path).protocol
            found.append(
                ProtocolInfo(name=name, title=protocol.title, duration_s=protocol.length_s)
            )
        except RecorderError as error:
            found.append(ProtocolInfo(name=name, error=str(error)))
    return found
