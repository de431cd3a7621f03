"""report.html: one file with no outside links, verdict first."""

from html import escape

from tetrascope import __version__
from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.wording import HEADLINES, key_figures
from tetrascope.report import figures
from tetrascope.report.field import field_section
from tetrascope.report.markup import figure, table
from tetrascope.report.refinement import refinement_section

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
th { white-space: nowrap } img { max-width: 100% } p.note { color: #555; margin: .2em 0 }
"""


def report_page(calibration: CalibrationRecord) -> str:
    direction = calibration.settings.stage.focus_direction
    body = [
        _verdict(calibration.verdict, calibration.reasons),
        "<p><b>Simulated rig.</b> Nothing here was measured on hardware.</p>"
        * bool(calibration.acquisition.get("simulated")),
        f"<p>z = 0 is the stage at {calibration.middle_stage_um:.3f} µm, and z is positive away from the "
        "objective. "
        "<b>Assumed:</b> a rising stage value moves the focus "
        f"{'into' if direction == 'toward_sample' else 'out of'} the sample "
        f"(<code>{direction}</code>). A scan cannot check that: reversing z looks like turning a tetrapod "
        "by 90°.</p>",
        *(_channel(name, channel) for name, channel in calibration.channels.items()),
    ]
    return _page("".join(body))


def failure_page(reason: str) -> str:
    return _page(_verdict("fail", [reason]))


def _page(body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>Tetrascope calibration</title><style>{_STYLE}</style></head>\n<body>{body}\n"
        f'<p class="note">Tetrascope {__version__}, after Petrov, Shechtman and Moerner, '
        "Opt. Express 25, 7945 (2017).</p></body></html>\n"
    )


def _verdict(verdict: str, reasons: list[str]) -> str:
    items = "".join(f"<li>{escape(reason)}</li>" for reason in reasons)
    return (
        f'<div class="verdict {verdict}"><h1>{HEADLINES[verdict]}</h1>{items and f"<ul>{items}</ul>"}</div>\n'
    )


def _channel(name: str, channel: ChannelCalibration) -> str:
    details = channel.details
    steps = [
        (s["step"], f"{s['held_out_gain']:+.1%}", "kept" if s["kept"] else "left out")
        for s in details["model_steps"]
    ]
    parts = [
        f"<h2>Channel {escape(name)}</h2>",
        table(key_figures(channel).items()),
        refinement_section(channel),
        figure(
            "Measured, theoretical and retrieved PSF",
            "The last row should match the first.",
            figures.gallery(channel.gallery, channel.spline.pixel_nm),
        ),
        figure("Pupil", "ξ runs along the image's x and η along its y.", figures.pupil(channel)),
        figure("Zernike modes", "Noll's order, each of unit RMS over the pupil.", figures.zernikes(channel)),
        figure(
            "z staircase",
            "Frames that neither the pupil nor the bias was fitted to.",
            figures.staircase(channel),
        ),
        figure("Precision against the CRLB", "On the same frames.", figures.precision(channel)),
        figure(
            "Bias",
            "Fitted minus true position before correction, and the polynomials that remove it.",
            figures.bias(channel),
        ),
        steps and "<h3>How the model was chosen</h3>" + table(steps, ("Step", "Gain on held-out planes", "")),
        field_section(channel),
    ]
    return "\n".join(part for part in parts if isinstance(part, str))
