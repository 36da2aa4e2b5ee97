"""Writing a document in the format that the file's suffix names."""

from pathlib import Path

from recorder.atomic import replace_file
from recorder.errors import BadInput
from recorder.report.document import Document
from recorder.report.html import to_html
from recorder.report.pages import to_pdf, to_png
from recorder.report.style import styled

_FORMATS = {".html": to_html, ".htm": to_html, ".pdf": to_pdf, ".png": to_png}


def require_writable(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise BadInput(f"{path}: a report's name must end in .html, .pdf or .png")
    if path.is_dir():
        raise BadInput(f"{path}: is a folder, and a report is one file")


def encode(document: Document, suffix: str) -> bytes:
    with styled():
        return _FORMATS[suffix.lower()](document)


def write(document: Document, path: Path) -> None:
    replace_file(path, encode(document, path.suffix))
