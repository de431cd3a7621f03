"""Recording where a calibration came from, and what a table keeps of its calibration."""

from datetime import datetime
from typing import Any

import numpy as np

from tetrascope import __version__
from tetrascope.calibration.beads.scans import BeadScan
from tetrascope.calibration.provenance import content_digest
from tetrascope.settings import Stage
from tetrascope.workflows.calibration import Calibration, printable_name
from tetrascope.workflows.inputs import Frames, metadata_of
from tetrascope.workflows.movie_view import MovieView


def of_scans(movies: list[Frames], scans: list[BeadScan], stage: Stage) -> dict[str, Any]:
    """The provenance of a calibration that is made now."""
    described = [
        {
            "file": _file_name(movie),
            "frames": len(movie),
            "planes": len(scan.planes),
            "stage_um": (scan.middle_stage_um + stage.z_per_stage * scan.z_um[[0, -1]]).round(3).tolist(),
        }
        for movie, scan in zip(movies, scans, strict=True)
    ]
    return _now() | {"scans": described, "rig": _rig(metadata_of(movies[0]))}


def of_refining(parent: Calibration, movie: Frames) -> dict[str, Any]:
    """The provenance of a calibration that is refined now."""
    step = {"movie": _file_name(movie), "frames": len(movie), "parent": label_of(parent)}
    return parent.provenance | _now() | {"refinements": [*parent.provenance.get("refinements", ()), step]}


def label_of(calibration: Calibration) -> dict[str, Any]:
    """What tells a calibration from others, and whether to trust it, as JSON."""
    return {
        "name": calibration.name,
        "made": calibration.provenance.get("made"),
        "digest": content_digest(calibration),
        "verdict": calibration.verdict,
        "findings": list(dict.fromkeys(finding.code for _, finding in calibration.findings)),
        "simulated": bool(calibration.acquisition.get("simulated")),
    }


def _now() -> dict[str, str]:
    return {"made": datetime.now().astimezone().isoformat(timespec="seconds"), "version": __version__}


def _file_name(frames: Frames) -> str | None:
    if isinstance(frames, np.ndarray):
        return None
    return printable_name((frames.movie if isinstance(frames, MovieView) else frames).path)


def _rig(metadata: dict[str, Any]) -> str | None:
    """The devices that a scan of ours names."""
    devices = metadata.get("devices") or {}
    named = [
        f"{role} {one.get('label')} ({one.get('adapter')})"
        for role in ("camera", "stage")
        if (one := devices.get(role))
    ]
    return "simulated" if metadata.get("simulated") else ", ".join(named) or None
