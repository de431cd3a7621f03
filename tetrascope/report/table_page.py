"""report.html for an experiment or any table: the picture first, and then how far to trust it."""

import json
import platform
from collections.abc import Iterator, Mapping
from html import escape
from importlib.metadata import version

import numpy as np
import pandas as pd

from tetrascope import __version__
from tetrascope.calibration.provenance import CALIBRATION, THRESHOLD, content_digest
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.wording import (
    HEADLINES,
    NOT_RECORDED,
    calibration_in_words,
    key_figures,
    origin_figures,
)
from tetrascope.postprocess import POSITION
from tetrascope.postprocess.finished import Finished
from tetrascope.postprocess.molecules import molecule_rows
from tetrascope.postprocess.precision import Precision
from tetrascope.postprocess.rendering import Canvas
from tetrascope.postprocess.resolution import resolution
from tetrascope.report import table_figures as figures
from tetrascope.report.markup import bullets, document, figure, table

_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
_MOST_PARTS = 24  # channels at stage positions; each takes a moment to measure


def table_page(
    finished: Finished,
    canvas: Canvas,
    calibration: CalibrationRecord | None,
    log: pd.DataFrame | None,
    plan: Mapping | None,
    ending: str | None,
) -> str:
    title = "Tetrascope report"
    notes = [*_doubts(calibration, _label(finished.table.attrs)), *finished.notes]
    body = [
        f"<h1>{title}</h1>",
        f"<p>{escape(ending)}</p>" if ending else "",
        table(finished.figures().items()),
        f'<div class="verdict warn">{bullets(notes)}</div>' if notes else "",
        _pictures(canvas),
        _course(finished, _with_frames(log)),
        _rows(finished.table),
        _resolution(finished),
        _precision(finished.precision),
        _making(finished.table.attrs),
        _calibration(calibration),
        "" if plan is None else f"<h2>Plan</h2><pre>{escape(_as_text(plan))}</pre>",
        "<h2>Versions</h2>" + table(_versions()),
    ]
    return document(title, "\n".join(filter(None, body)))


def _label(attrs: Mapping) -> Mapping:
    """What a table keeps of its calibration. Another program, or a user, may have put anything there."""
    return label if isinstance(label := attrs.get(CALIBRATION), Mapping) else {}


def _doubts(calibration: CalibrationRecord | None, label: Mapping) -> Iterator[str]:
    """The table's own word on its calibration holds over the one that was given."""
    if calibration is not None and not label:
        label = {"verdict": calibration.verdict, "simulated": calibration.acquisition.get("simulated")}
    elif calibration is not None and label.get("digest") != content_digest(calibration):
        yield f"The table was made with {calibration_in_words(label)}, not with the one described below."
    if label.get("verdict") in ("warn", "fail"):
        yield f"The calibration's verdict is {HEADLINES[label['verdict']]}."
    if label.get("simulated"):
        yield "The calibration is of a simulated rig."


def _making(attrs: Mapping) -> str:
    label, depth_um = _label(attrs), attrs.get("focus_depth_um")
    depth = "none was given" if depth_um is None else f"{depth_um} µm"
    codes = " ".join(f"[{code}]" for code in label.get("findings") or ())
    lines = {
        "Calibration": calibration_in_words(label) if label else NOT_RECORDED,
        "Its verdict": f"{HEADLINES.get(str(label.get('verdict')), NOT_RECORDED)} {codes}",
        "Detection threshold": f"{attrs[THRESHOLD]} false alarms a frame"
        if THRESHOLD in attrs
        else NOT_RECORDED,
        "Focus depth": depth if "focus_depth_um" in attrs else NOT_RECORDED,
    }
    return "<h2>How the table was made</h2>" + table(lines.items())


def _pictures(canvas: Canvas) -> str:
    if not canvas.count:
        return "<h2>Picture</h2><p>There is no sound row to draw.</p>"
    note = f"{canvas.count} sound rows on pixels of {canvas.pixel_nm:g} nm. Hue is depth."
    return (
        "<h2>Picture</h2>"
        + figure("From above", note, figures.view(canvas, from_side=False))
        + figure("From the side", "All rows, seen along y.", figures.view(canvas, from_side=True))
    )


def _with_frames(log: pd.DataFrame | None) -> pd.DataFrame:
    log = pd.DataFrame() if log is None else log
    return log if "frame" in log else log.assign(frame=np.arange(1, len(log) + 1))


def _course(finished: Finished, log: pd.DataFrame) -> str:
    note = "Rows before merging. Laser and focus are known only for an experiment."
    phases = ""
    if "phase" in log and len(log):
        note = "Rows before merging. Dotted lines part the phases."
        spans = log.groupby("phase", sort=False, observed=True)["frame"].agg(["min", "max"])
        phases = table((str(name), f"frames {first} to {last}") for name, first, last in spans.itertuples())
    drawing = figures.course(finished.table, finished.drift, log)
    return "<h2>Against time</h2>" + figure("Rate, laser, focus and drift", note, drawing) + phases


def _rows(rows: pd.DataFrame) -> str:
    if (rows := molecule_rows(rows)).empty:
        return ""
    drawing = figures.distributions(rows)
    return "<h2>Rows</h2>" + figure(
        "Photons, background and uncertainty", "Of sound rows before merging, without fiducials.", drawing
    )


def _resolution(finished: Finished) -> str:
    found = finished.resolution
    if found.lateral_curve is None:
        return f"<h2>Resolution</h2><p>Not measured. {escape(found.lateral_reason)}</p>"
    note = (
        "The middle of the movie against its start and end, with each blink in one half and without "
        "fiducials. The resolution is where the curve falls to 1/7. Molecules that return throughout the "
        "movie count as structure, and make it finer."
    )
    drawing = figures.ring_correlations(found)
    return "<h2>Resolution</h2>" + figure("Fourier ring correlation", note, drawing) + _parts(finished.merged)


def _parts(merged: pd.DataFrame) -> str:
    """The resolution of each channel at each stage position, if there are several."""
    names = [name for name in (POSITION, "channel") if name in merged and merged[name].nunique() > 1]
    if not names or len(parts := merged.groupby(names, observed=True)) > _MOST_PARTS:
        return ""
    found = [(labels, resolution(rows)) for labels, rows in parts]
    lines = [(*map(str, labels), _nm(one.lateral_nm), _nm(one.axial_nm)) for labels, one in found]
    return table(lines, (*map(str.capitalize, names), "Sideways", "In z"))


def _precision(found: Precision) -> str:
    heading = "<h2>Precision from successive frames</h2>"
    if found.reason:
        return f"{heading}<p>Not measured. {escape(found.reason)}</p>"
    lines = zip("xyz", map(_nm, found.measured_nm), map(_nm, found.reported_nm), strict=True)
    return (
        f'{heading}<p class="note">The standard deviation of the median row before merging, from '
        f"{found.pairs} pairs (NeNA). An error that is the same in both frames does not show.</p>"
        + table(lines, ("Axis", "Measured", "Reported"))
    )


def _calibration(calibration: CalibrationRecord | None) -> str:
    if calibration is None:
        return "<h2>Calibration</h2><p>None was given for this report to describe in full.</p>"
    verdict = calibration.verdict
    return (
        f'<h2>Calibration</h2><div class="verdict {verdict}"><p><b>{HEADLINES[verdict]}</b></p>'
        f"{bullets(calibration.reasons)}</div>{table(origin_figures(calibration).items())}"
    ) + "".join(
        f"<h3>Channel {escape(name)}</h3>{table(key_figures(channel).items())}"
        for name, channel in calibration.channels.items()
    )


def _as_text(plan: Mapping) -> str:
    text = json.dumps(plan, indent=2, ensure_ascii=False, default=str)
    return text.encode(errors="replace").decode()  # a path may hold bytes that are no characters


def _versions() -> list[tuple[str, str]]:
    ours = [("Tetrascope", __version__), ("Python", f"{platform.python_version()} on {platform.system()}")]
    return ours + [(name, version(name)) for name in _LIBRARIES]


def _nm(length_nm: float) -> str:
    return f"{length_nm:.1f} nm" if np.isfinite(length_nm) else "unknown"
