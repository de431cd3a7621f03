"""Start, image and exit on Micro-Manager's C++ demo devices, each time in a fresh process.

A device's notification that reaches Python as it exits aborts the process, and only in some runs.
"""

import argparse
import subprocess
import sys

START = """
from importlib.resources import files
from tetrascope.acquisition import Rig, scan_frames
from tetrascope.settings import Settings
rig = Rig.open(Settings.load(str(files("tetrascope_configs") / "demo.toml")))
"""
ENDINGS = {
    "closed": "with rig: rig.move_to(1); list(rig.frames(3))",
    "never closed": "rig.move_to(1); list(rig.frames(3)); rig.move_to(0)",
    "in the middle of a burst": "frames = scan_frames(rig, 0); [next(frames) for _ in range(23)]",
}


def unclean_exits(cycles):
    """For each cycle that did not exit silently with status 0: its ending, status and messages."""
    for cycle in range(cycles):
        name = list(ENDINGS)[cycle % len(ENDINGS)]
        command = [sys.executable, "-c", START + ENDINGS[name]]
        run = subprocess.run(command, capture_output=True, text=True, timeout=120)
        if run.returncode or run.stderr:
            yield name, run.returncode, run.stderr


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=50)
    cycles = parser.parse_args().cycles
    failures = list(unclean_exits(cycles))
    for failure in failures:
        print(*failure)
    print(f"{cycles - len(failures)} of {cycles} cycles exited cleanly")
    sys.exit(bool(failures))
