"""Run every experiment, draw its figure, and table the figures beside the paper's."""

from pathlib import Path

import numpy as np

from tetrascope.errors import InputError
from tetrascope.outputs import claim, write_bytes, write_text
from tetrascope.progress import Progress
from tetrascope.report import figures
from tetrascope.reproduction import experiments, plots
from tetrascope.reproduction.experiments import BeadRetrievals, Staircases
from tetrascope.simulation.presets import simulated_settings

FILES = ("fig2.png", "fig3.png", "fig4.png", "more-physics.png", "results.md")
_MOST_BEADS = 1000  # each takes seconds, so more is surely a slip


def reproduce(folder: Path, seed: int, beads: int, overwrite: bool, progress: Progress) -> str:
    """Returns the text of results.md."""
    if not 2 <= beads <= _MOST_BEADS:
        raise InputError(f"Cannot measure a spread with {beads} beads. Give 2 to {_MOST_BEADS}.")
    claim((folder / name for name in FILES), overwrite)
    settings = simulated_settings(two_colour=True)

    def named(part: str) -> Progress:
        return lambda step, done, total: progress(f"{part}: {step}", done, total)

    plain = experiments.staircases(settings, seed, ("paper", "theory"), False, named("Figs. 2 and 3"))
    write_bytes(
        folder / FILES[0], figures.png(figures.gallery(plain.models["paper"].gallery, settings.pixel_nm))
    )
    labels = {"theory": "theoretical model", "paper": "retrieved model"}
    write_bytes(
        folder / FILES[1], figures.png(plots.staircase_figure(plain, labels, "The paper's Fig. 3, simulated"))
    )
    spread = experiments.bead_retrievals(settings, seed, beads, named("Fig. 4"))
    write_bytes(folder / FILES[2], figures.png(plots.bead_retrievals_figure(spread)))
    richer = experiments.staircases(settings, seed, ("paper", "auto"), True, named("More physics"))
    labels = {"paper": "--model paper", "auto": "--model auto"}
    write_bytes(
        folder / FILES[3],
        figures.png(
            plots.staircase_figure(
                richer, labels, "A simulated rig with vectorial light, a broad band and higher orders"
            )
        ),
    )
    write_text(folder / FILES[4], text := _text(plain, spread, richer))
    return text


def _xyz(values: np.ndarray, digits: int = 1) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def _performance(result: Staircases, model: str) -> dict[str, str]:
    steps = result.models[model].staircase
    figures, sizes_nm = steps.figures(), plots.step_sizes_nm(steps)
    precision_nm = np.nanmean(steps.scatter_nm, axis=0)
    return {
        "Precision in x, y, z (nm)": _xyz(precision_nm),
        "Precision / CRLB": _xyz(precision_nm / result.crlb_nm.mean(axis=0), 2),
        "RMS error after bias correction (nm)": _xyz(figures["rms_error_xyz_nm"]),
        "Largest bias in z before it (nm)": f"{abs(result.models[model].bias_points_nm[:, 3]).max():.0f}",
        "Step size (nm)": f"{sizes_nm.mean():.1f} ± {sizes_nm.std(ddof=1):.1f}",
        "Frames lost": f"{figures['lost_share']:.1%}",
        "Verdict": result.verdicts[model],
    }


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, tuple("-" * width for width in widths), *rows]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |"
        for line in lines
    )


def _text(plain: Staircases, spread: BeadRetrievals, richer: Staircases) -> str:
    retrieved, theory = _performance(plain, "paper"), _performance(plain, "theory")
    papers = {
        "Precision in x, y, z (nm)": ("about 2, 2, 4", "poor in places"),
        "Precision / CRLB": ("about 2", ""),
        "Step size (nm)": ("near 100", "scattered"),
    }
    fig3: list[tuple[str, ...]] = [
        ("Mean CRLB in x, y, z (nm)", "about 1, 1, 2", _xyz(plain.crlb_nm.mean(axis=0)), "", "")
    ]
    for name, value in retrieved.items():
        theirs = papers.get(name, ("", ""))
        fig3.append((name, theirs[0], value, theirs[1], theory[name]))
    deviations = [found.std(axis=0, ddof=1) for found in spread.found_rad.values()]
    errors = [
        abs(spread.found_rad[name].mean(axis=0) - true)[1:].max() for name, true in spread.true_rad.items()
    ]
    fig4: list[tuple[str, ...]] = [
        ("Spread of defocus (rad)", "about 0.3", *(f"{d[0]:.2f}" for d in deviations)),
        ("Median spread of the other modes (rad)", "small", *(f"{np.median(d[1:]):.3f}" for d in deviations)),
        ("Largest error of their means (rad)", "not knowable", *(f"{error:.3f}" for error in errors)),
    ]
    paper, auto = (_performance(richer, model) for model in ("paper", "auto"))
    return (
        "# The paper's experiments, simulated\n\n"
        "The paper's figures were measured on a microscope. **Ours are simulated**, with no vibration, "
        "drift or\n"
        "dirt, so they show that the method and the code work, not that a real rig will do as well.\n\n"
        f"## Figs. 2 and 3: {experiments.PHOTONS:,} photons on a background of {experiments.BACKGROUND}\n\n"
        + _table(("", "Paper, retrieved", "Simulated, retrieved", "Paper, theory", "Simulated, theory"), fig3)
        + f"\n\n## Fig. 4: {len(next(iter(spread.found_rad.values())))} beads, peak-to-valley\n\n"
        + _table(("", "Paper", *(f"Simulated, {name}" for name in spread.found_rad)), fig4)
        + f"\n\n## Vectorial light, a {experiments.BAND_NM} nm band, "
        + f"and {experiments.HIGHER_ORDERS_RAD} rad in Noll 16 to 36\n\n"
        + _table(("", "--model paper", "--model auto"), [(name, paper[name], auto[name]) for name in paper])
        + "\n"
    )
