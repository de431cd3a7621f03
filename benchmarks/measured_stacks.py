"""Each measured stack in ../shared/data: calibrated on its even planes with the
defaults, tested on the odd ones.

Time and memory are those of the whole `tetrascope calibrate` command on the full stack, report included.
"""

import subprocess
import sys
import tempfile
import warnings

import numpy as np
from common import DATA, peak_memory_mb, timed

import tetrascope
from tetrascope.cli import app

STACKS = {
    "autods3d-tetrapod": ("zstack1_-35_20.tif", -3.5, 2.0),
    "vipr-tetrapod": ("TP_im.tif", 3.0, -2.4),
    "nebulae-tetrapod": ("tetrapod_bead_stack.tiff", 2.35, -2.95),
    "autods3d-dh": ("zscan_DH1_580nm_1um_-1um_50nm.tif", 1.0, -1.0),
    "pyotf-standard": ("psf_wl520nm_z300nm_x130nm_na0.85_n1.0.tif", -3.6, 3.6),
}


def odd_plane_errors_nm(name, model):
    file, first_um, last_um = STACKS[name]
    frames = np.asarray(tetrascope.open_movie(DATA / name / file))
    stage_um = np.linspace(first_um, last_um, len(frames))
    calibration = tetrascope.calibrate(frames[::2], DATA / name / "rig.toml", z_um=stage_um[::2], model=model)
    table = tetrascope.localize(frames[1::2], calibration)
    bead = table.loc[table.groupby("frame")["photons"].idxmax()]
    true_nm = 1e3 * (calibration.middle_stage_um - stage_um[1::2][bead["frame"] - 1])
    return (
        calibration,
        bead["z_nm"].to_numpy() - true_nm,
        f"{len(bead)}/{len(frames) // 2} ({len(table)} rows)",
    )


def command(name):
    file, first_um, last_um = STACKS[name]
    with tempfile.TemporaryDirectory() as out:
        arguments = [
            str(DATA / name / file),
            "--rig",
            str(DATA / name / "rig.toml"),
            f"--z-um={first_um}:{last_um}",
        ]
        app(["calibrate", *arguments, "--out", out], standalone_mode=False)
    print(peak_memory_mb())


def main():
    warnings.simplefilter("ignore", tetrascope.TetrascopeWarning)
    for name in STACKS:
        for model in ("paper", "auto"):
            calibration, errors_nm, found = odd_plane_errors_nm(name, model)
            correlation = calibration.summary()["channels"]["main"]["image_correlation"]
            doubts = sorted({finding.code for _, finding in calibration.findings})
            rms_nm = np.sqrt(np.mean(errors_nm**2))
            print(
                f"{name:18s}{model:6s} z {rms_nm:6.1f} nm RMS, found {found}, correlation "
                f"{correlation:.4f}, {calibration.verdict}",
                *doubts,
            )
        run, seconds = timed(
            subprocess.run, [sys.executable, __file__, name], capture_output=True, text=True, check=True
        )
        verdict = next(
            line[:4] for line in run.stdout.splitlines() if line[:5] in ("PASS:", "WARN:", "FAIL:")
        )
        print(
            f"{'':18s}command on all planes: {seconds:.1f} s, {float(run.stdout.split()[-1]):.0f} MB, "
            f"{verdict}"
        )


if __name__ == "__main__":
    command(sys.argv[1]) if len(sys.argv) > 1 else main()
