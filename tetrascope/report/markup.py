"""Tables and figures as HTML, for the report's sections."""

import base64
from collections.abc import Iterable
from html import escape

from matplotlib.figure import Figure

from tetrascope.report.figures import png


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
