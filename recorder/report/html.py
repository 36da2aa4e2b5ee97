"""A document as one HTML file that needs no other, and runs no script."""

import base64
import io
from html import escape

from matplotlib.figure import Figure

from recorder.report import style
from recorder.report.document import (
    Block,
    Document,
    Facts,
    Heading,
    Paragraph,
    Plot,
    Table,
    printable,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: {style.INK}; background: white;
  max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ font-size: 1.55rem; line-height: 1.2; margin: 0 0 .8rem }}
h2 {{ font-size: 1.1rem; margin: 1.8rem 0 .6rem; padding-bottom: .2rem;
  border-bottom: 1.5px solid {style.INK}; break-after: avoid }}
p {{ margin: .4rem 0; white-space: pre-wrap }}
.caption, footer {{ color: {style.FAINT}; font-size: .85rem }}
.warning {{ color: {style.ALERT} }}
.banner {{ background: {style.BANNER}; color: {style.ALERT}; font-weight: bold;
  padding: .5rem .8rem; margin-bottom: 1rem; print-color-adjust: exact }}
dl {{ columns: 2 20rem; margin: .4rem 0 }}
dl div {{ display: grid; grid-template-columns: 9rem 1fr; gap: .5rem; break-inside: avoid }}
dt {{ color: {style.FAINT} }}
dd {{ margin: 0 }}
img {{ display: block; width: 100% }}
.wide {{ overflow-x: auto; margin: .6rem 0 }}
table {{ border-collapse: collapse; min-width: 50%; font-size: .9rem; overflow-wrap: normal;
  font-variant-numeric: tabular-nums }}
th, td {{ text-align: left; padding: .2rem 1rem; border-bottom: 1px solid {style.RULE} }}
th {{ background: {style.SHADE}; font-weight: 600 }}
.number {{ text-align: right }}
footer {{ margin-top: 2rem }}
@media print {{ body {{ font-size: 10pt; margin: 0 auto }} tr, img {{ break-inside: avoid }} }}
"""


def to_html(document: Document) -> bytes:
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", document.title),
        f"<style>{_CSS}</style>",
        _element("p", document.banner, "banner") if document.banner else "",
        _element("h1", document.title),
        *map(_block, document.blocks),
        _element("footer", document.footer),
        "</html>\n",
    ]
    return "\n".join(parts).encode()


def _element(tag: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escape(printable(text))}</{tag}>"


def _block(block: Block) -> str:
    match block:
        case Heading(text):
            return _element("h2", text)
        case Paragraph(text, kind):
            return _element("p", text, kind)
        case Facts(pairs):
            items = (f"<div>{_element('dt', k)}{_element('dd', v)}</div>" for k, v in pairs)
            return f"<dl>{''.join(items)}</dl>"
        case Table():
            return _table(block)
        case Plot():
            return _image(block)


def _table(table: Table) -> str:
    kinds = ["number" * numeric for numeric in table.numeric]
    head, *rows = (
        f"<tr>{''.join(_element(tag, *cell) for cell in zip(row, kinds, strict=True))}</tr>\n"
        for tag, row in [("th", table.titles), *(("td", row) for row in table.rows)]
    )
    return f'<div class="wide"><table><thead>{head}</thead>{"".join(rows)}</table></div>'


def _image(plot: Plot) -> str:
    figure, svg = Figure(figsize=(style.WIDTH_IN, plot.height_in)), io.BytesIO()
    plot.draw(style.Canvas(figure))
    figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return (
        f'<img alt="{escape(printable(plot.description))}" src="data:image/svg+xml;base64,{data}">'
    )
