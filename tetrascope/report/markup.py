"""The page, tables and figures as HTML, for the reports."""

import base64
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from tetrascope import __version__
from tetrascope.report.figures import png

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 1050px; margin: 1.5em auto; padding: 0 1em }
.verdict { padding: .4em 1.2em; border-left: 10px solid; border-radius: 4px }
.pass { background: #e3f4e8; border-color: #1a7f3c } .warn { background: #fff4d6; border-color: #c98a00 }
.fail { background: #fde4e2; border-color: #c0281c }
h1 { font-size: 1.5em; margin: .4em 0 } h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em }
h3 { margin-bottom: .2em }
table { border-collapse: collapse }
td, th { text-align: left; vertical-align: top; padding: .15em 1.2em .15em 0 }
pre { white-space: pre-wrap; overflow-wrap: anywhere }
th { white-space: nowrap } img { max-width: 100% } p.note { color: #555; margin: .2em 0 }
"""


def document(title: str, body: str, credit: str = "") -> str:
    """One file with no outside links."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n<body>{body}\n"
        f'<p class="note">Tetrascope {__version__}{credit}.</p></body></html>\n'
    )


def bullets(sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return items and f"<ul>{items}</ul>"


def table(rows: Iterable[tuple[str, ...]], header: tuple[str, ...] = ()) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lead = "td" if header else "th"
    for first, *rest in rows:
        lines.append(
            f"<{lead}>{escape(first)}</{lead}>" + "".join(f"<td>{escape(cell)}</td>" for cell in rest)
        )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines if line) + "</table>"


def figure(title: str, note: str, drawing: Figure) -> str:
    source = "data:image/png;base64," + base64.b64encode(png(drawing)).decode()
    return f'<h3>{title}</h3><p class="note">{note}</p><img alt="{title}" src="{source}">'
