"""The examples that end each command's help: what is wanted, and the arguments that do it."""

EXAMPLES = {
    "experiment": {
        "Try it without hardware": "--simulate --out demo",
        "Run a plan on your rig": "plan.toml --rig rig.toml --calibration cal --out monday",
        "Analyse a run that was cut off": "--finish --out monday",
    },
    "calibrate": {
        "Try it without hardware": "--simulate --out cal",
        "Scan a bead on your rig": "--rig rig.toml --out cal",
        "From a recorded stack whose stage went from 2 to -2 µm": (
            "beads.tif --rig rig.toml --z-um=2:-2 --out cal"
        ),
    },
    "localize": {
        "One movie": "movie.tif --calibration cal --out locs.csv",
        "Focused 1.2 µm into the sample": "movie.tif --calibration cal --focus-depth-um 1.2 --out locs.csv",
        "A table for each of many movies": '"cell*.tif" --calibration cal --out tables/',
    },
    "refine": {
        "For a movie taken 2 µm deep; then localize it with --calibration deep": (
            "movie.tif --calibration cal --focus-depth-um 2 --out deep"
        ),
    },
    "record": {
        "Record on your rig, and localize": "--rig rig.toml --frames 5000 --calibration cal --out run",
        "A simulated cell": "--simulate --sample cell --frames 200 --out cell",
    },
    "gui": {
        "Try it without hardware": "--simulate",
        "Connect to your rig, with its calibration": "cal --rig rig.toml",
    },
    "init": {
        "For a microscope that Micro-Manager runs": "--config lab.cfg",
        "To analyse a recorded bead stack": "--stack beads.tif",
    },
    "doctor": {
        "Check the installation": "",
        "Check a rig too. Its stages move a little, and back": "--rig rig.toml",
    },
    "filter": {
        "Bright rows near the focus": "locs.csv --keep photons=1000: --keep z_nm=-500:500 --out kept.csv"
    },
    "merge": {"One row for each blink": "locs.csv --out merged.csv"},
    "drift": {
        "By beads if there are any, or else by the sample's structure": "locs.csv --out steady.csv",
        "By the bead at x = 5200 nm, y = 8100 nm": "locs.csv --bead 5200,8100 --out steady.csv",
    },
    "link": {
        "For emitters that move up to 300 nm a frame": "locs.csv --max-step-nm 300 --out tracks.csv",
        "With D, if the table has no times": "locs.csv --max-step-nm 300 --frame-ms 20 --out tracks.csv",
    },
    "render": {
        "The whole table": "locs.csv --out picture.png",
        "One layer, on finer pixels": "locs.csv --z-range-nm=-200:200 --pixel-nm 10 --out layer.png",
        "From the side, along a line": "locs.csv --slice-nm 2000,500:8000,6500 --out slice.png",
    },
    "report": {"Then open result/report.html": "locs.csv --calibration cal --out result"},
    "export": {
        "For Picasso": "locs.csv --out locs.hdf5",
        "For SMAP, if the table states no pixel size": "theirs.csv --pixel-nm 108 --out theirs_sml.mat",
    },
    "compare": {"Has the rig changed since Monday?": "monday-cal friday-cal"},
    "wavefront": {"As Zernike modes": "cal --out modes.csv", "As a map of the phase": "cal --out phase.npy"},
    "design": {
        "A mask for 3 µm": "--rig rig.toml --range-um 3 --photons 3500 --background 20 --out mask.npy",
        "The precision to expect of your own mask": "--calibration cal --photons 2000 --background 30",
    },
    "reproduce": {"Then read paper/results.md": "--out paper"},
}


def epilog(command: str) -> str:
    """A paragraph that begins with a backspace is not wrapped, so each command can be copied as one line."""
    lines = [
        f"  # {purpose}\n  tetrascope {command} {arguments}".rstrip()
        for purpose, arguments in EXAMPLES.get(command, {}).items()
    ]
    return "\n".join(["\b", "Examples:", *lines])
