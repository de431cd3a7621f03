"""report.html: one file with no outside links, verdict first."""

from html import escape

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.wording import HEADLINES, key_figures, origin_figures
from tetrascope.report import figures
from tetrascope.report.field import field_section
from tetrascope.report.markup import bullets, document, figure, table
from tetrascope.report.molecule import molecule_section
from tetrascope.report.refinement import refinement_section


def report_page(calibration: CalibrationRecord) -> str:
    direction = calibration.settings.stage.focus_direction
    body = [
        _verdict(calibration.verdict, calibration.reasons),
        "<p><b>Simulated rig.</b> Nothing here was measured on hardware.</p>"
        * bool(calibration.acquisition.get("simulated")),
        table(origin_figures(calibration).items()),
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
    credit = ", after Petrov, Shechtman and Moerner, Opt. Express 25, 7945 (2017)"
    return document("Tetrascope calibration", body, credit)


def _verdict(verdict: str, reasons: list[str]) -> str:
    return f'<div class="verdict {verdict}"><h1>{HEADLINES[verdict]}</h1>{bullets(reasons)}</div>\n'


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
        molecule_section(channel),
        figure("Pupil", "ξ runs along the image's x and η along its y.", figures.pupil(channel)),
        figure("Zernike modes", "Noll's order, each of unit RMS over the pupil.", figures.zernikes(channel)),
        figure(
            "z staircase",
            "Frames that neither the pupil nor the bias was fitted to.",
            figures.staircase(channel),
        ),
        figure(
            "Precision against the CRLB",
            "On the same frames, at the bead's brightness.",
            figures.precision(channel),
        ),
        figure(
            "Bias",
            "Fitted minus true position before correction, and the polynomials that remove it.",
            figures.bias(channel),
        ),
        steps and "<h3>How the model was chosen</h3>" + table(steps, ("Step", "Gain on held-out planes", "")),
        field_section(channel),
    ]
    return "\n".join(part for part in parts if isinstance(part, str))
