"""The paper's figures, from our simulated measurements."""

import numpy as np
from matplotlib.figure import Figure

from tetrascope.calibration.validation.staircase import Staircase
from tetrascope.optics.zernike import FIRST_MODE
from tetrascope.report.figures import COLOURS, new_figure
from tetrascope.reproduction.experiments import BeadRetrievals, Staircases

_CHANNELS = {"red": "#d55e00", "green": "#009e73"}


def step_sizes_nm(steps: Staircase) -> np.ndarray:
    return abs(np.diff(steps.by_plane(steps.fits["z_nm"])))


def staircase_figure(result: Staircases, labels: dict[str, str], title: str) -> Figure:
    """Fig. 3: the staircase, its steps and its error above; precision against the CRLB below."""
    figure, (above, below) = new_figure(2, 3, 6.6)
    figure.subplots_adjust(top=0.88, hspace=0.3)
    for (model, label), colour in zip(labels.items(), (COLOURS[1], COLOURS[0]), strict=True):
        steps = result.models[model].staircase
        z_um = 1e-3 * steps.by_plane(steps.true_nm[:, 2])
        above[0].plot(1e-3 * steps.fits["z_nm"], ".", ms=1.5, color=colour)
        above[1].plot(step_sizes_nm(steps), "o-", ms=3, lw=0.7, color=colour, label=label)
        above[2].plot(1e-3 * steps.true_nm[:, 2], steps.errors_nm[:, 2], ".", ms=1.5, color=colour)
        for axis, axes in enumerate(below):
            axes.plot(z_um, steps.scatter_nm[:, axis], "o-", ms=2.5, lw=0.7, color=colour)
    above[0].set(xlabel="frame", ylabel="fitted z (µm)")
    above[1].axhline(1e3 * np.diff(result.z_um).mean(), color="k", ls="--", lw=1, label="true step; CRLB")
    above[1].set(xlabel="step", ylabel="step size (nm)")
    above[2].set(xlabel="z (µm)", ylabel="fitted − stage z (nm)")
    for axis, axes in enumerate(below):
        axes.plot(result.z_um, result.crlb_nm[:, axis], "k--", lw=1)
        axes.set(xlabel="z (µm)", ylabel=f"precision in {'xyz'[axis]} (nm)", ylim=(0, None))
    figure.legend(frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0.955))
    figure.suptitle(title)
    return figure


def bead_retrievals_figure(result: BeadRetrievals) -> Figure:
    """Fig. 4."""
    figure, (panels,) = new_figure(1, len(result.found_rad), 3.8, sharey=True)
    for axes, (name, found_rad) in zip(panels, result.found_rad.items(), strict=True):
        nolls = FIRST_MODE + np.arange(found_rad.shape[1])
        axes.axhline(0, color="0.8", lw=1)
        axes.errorbar(
            nolls,
            found_rad.mean(axis=0),
            found_rad.std(axis=0, ddof=1),
            fmt="o",
            ms=4,
            capsize=4,
            color=_CHANNELS[name],
            label="mean ± s.d.",
        )
        axes.plot(nolls, result.true_rad[name], "k_", ms=16, label="truth")
        axes.set(
            xlabel="Noll index",
            xticks=nolls,
            title=f"{name.capitalize()} channel, {len(found_rad)} simulated beads",
        )
    panels[0].set_ylabel("peak-to-valley (rad)")
    panels[0].legend(frameon=False)
    return figure
