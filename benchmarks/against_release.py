"""CPU time a frame, this checkout against the first release, in one run and without start-up.

Usage: against_release.py [MOVIE...]. It needs git, and ../shared/data. The release is unpacked into a
temporary folder, and each version runs in a process of its own with the same calibration and camera. With
Picasso installed (pip install picassosr), its fitter is timed on as many spots as the real movie has.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

RELEASE = "79614c7"
TURNS = 3  # the versions take turns, and each keeps its best, since the machine's speed wanders
# Each movie's calibration, file and focus depth, and how many frames the release is given: it is slow, and
# fits each frame on its own.
MOVIES = {
    "tetrapod": ("autods3d-tetrapod", "autods3d-tetrapod/movie.tif", 2.25, 2),
    "double-helix": ("autods3d-dh", "autods3d-dh/movie.tif", None, 4),
    "crowd": ("cells/blinking", "cells/blinking/crowd.tif", None, 5),
    "whole-frames": ("field-tetrapod", "field-tetrapod/whole_frames.tif", 1.6, 1),
    "sparse": (None, None, None, 100),
    "spots": (None, None, None, None),
}


def serve(folder, depth_um):
    """In the child: for each line of input, time so many frames, spread over the movie, and print seconds."""
    import tetrascope
    from tetrascope.workflows.localizing import MovieJob

    warnings.simplefilter("ignore")
    frames, calibration = np.load(Path(folder, "frames.npy")), tetrascope.Calibration.load(folder)
    tetrascope.fit_spots(frames[:1, :51, :51], calibration)
    for count in map(json.loads, sys.stdin):
        if count is None:
            start = time.process_time()
            part, rows = frames, len(tetrascope.fit_spots(frames, calibration, threads=1))
        else:
            part = frames[np.linspace(0, len(frames) - 1, count).round().astype(int)]
            job = MovieJob.of(part, calibration, json.loads(depth_um), check=False)
            job.localizers[0].warm_up()
            start = time.process_time()
            rows = sum(len(new) for _, new in job.chunks(0, 1, None, lambda *_: None))
        print(json.dumps([(time.process_time() - start) / len(part), rows / len(part)]), flush=True)


def prepare(name, folder):
    """Write a movie's frames, and its calibration with the camera as `localize` finds it for them."""
    import tifffile
    from common import DATA, calibration_of, shared_calibration, true_pupil
    from movies import movie

    from tetrascope.workflows.playback import with_camera_of

    rig, file, _, _ = MOVIES[name]
    if rig:
        frames = tifffile.imread(DATA / file)
        calibration = with_camera_of(frames, shared_calibration(rig))
    else:
        rng = np.random.default_rng(0)
        truth = true_pupil(rng)
        calibration = calibration_of(truth, rng, repeats=4, model="paper")
        frames = movie(truth, rng, 512, 10, 100)[1] if name == "sparse" else spots(truth, rng)[1]
    calibration.save(folder)
    as_format_1(folder / "calibration.json")
    np.save(folder / "frames.npy", frames)
    return len(frames)


def as_format_1(path):
    """Take out what the release does not know. One bead's calibration loses nothing by it."""
    index = json.loads(path.read_text())
    calibration = index["content"]["calibration"]
    del calibration["rois"]
    for channel in (one["channel"] for one in calibration["channels"]["dict"].values()):
        del channel["field"], channel["beads_px"], channel["pupil"]["pupil"]["chief_ray"]
        del channel["camera"]["camera"]["corner_px"], channel["staircase"]["staircase"]["holds_depth"]
    path.write_text(json.dumps(index | {"version": 1}))


def spots(truth, rng):
    from fit_spots import boxes_of

    return boxes_of(truth, rng, 5000)


def compare(name, roots, folder):
    """Seconds and rows a frame, for each version."""
    total, (_, _, depth_um, few) = prepare(name, folder), MOVIES[name]
    command, pipe = (
        [sys.executable, "-P", __file__, "--serve", str(folder), json.dumps(depth_um)],
        subprocess.PIPE,
    )
    children = [
        subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=os.environ | {"PYTHONPATH": str(root)}
        )
        for root in roots
    ]
    best = [(np.inf, 0)] * 2
    for _ in range(1 if name == "whole-frames" else TURNS):
        for index, count in enumerate((few, few and total)):
            print(json.dumps(count), file=children[index].stdin, flush=True)
            best[index] = min(best[index], tuple(json.loads(children[index].stdout.readline())))
    for child in children:
        child.communicate()
    return best


def main(names):
    from common import ROOT, true_pupil, unpack_commit
    from fit_spots import picasso_fits_per_s

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        release = unpack_commit(RELEASE, Path(folder, "release"))
        for name in names or MOVIES:
            (then_s, then_rows), (now_s, rows) = compare(name, (release, ROOT), Path(folder, name))
            print(
                f"{name:13s} {1e3 * then_s:9.3f} ms then, {1e3 * now_s:8.3f} ms now: {then_s / now_s:6.2f} "
                f"times as fast. {then_rows:.0f} and {rows:.0f} rows a frame",
                flush=True,
            )
            rng = np.random.default_rng(0)
            if name == "tetrapod" and (peer := picasso_fits_per_s(true_pupil(rng), rng)):
                print(
                    f"Picasso on as many lone cut-outs takes {rows / peer / now_s:.0f} times our whole frame"
                )


if __name__ == "__main__":
    serve(*sys.argv[2:]) if sys.argv[1:2] == ["--serve"] else main(sys.argv[1:])
