"""What an experiment writes down as it goes, so that its analysis can be finished whenever it ends."""

import csv
import io
import json
from collections import deque
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import BaseModel, Field, ValidationError

from tetrascope.errors import InputError
from tetrascope.io.tables.files import table_files
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.outputs import write_errors, write_text
from tetrascope.text import read_text
from tetrascope.workflows.finishing import result_files

JOURNAL, CALIBRATION = "experiment.json", "calibration"
MOVIE, LOG, TABLE = "movie.tif", "log.csv", "locs.csv"
FIDUCIAL = ["fiducial_x_nm", "fiducial_y_nm", "fiducial_z_nm"]
_LOG_COLUMNS = ["frame", "time_s", "phase", "activation_power", "stage_um", "sound_rows", "target_rows"]


def run_files(folder: Path) -> list[Path]:
    """All that a run may leave in its folder."""
    partial = [folder / f"{TABLE}.partial.{ending}" for ending in ("json", "csv")]
    return [folder / MOVIE, folder / LOG, *table_files(folder / TABLE), *partial, *result_files(folder)]


class RunEntry(BaseModel):
    folder: str = Field(pattern=r"^(\d[\w.-]*)?$")
    channel: str | None = None  # that its results are of; None for all
    focus_depth_um: float | None = None
    ending: str = "The run was cut off, with no word of why."
    is_planned: bool = False  # the ending
    doubts: list[str] = []  # that the analysis has of its own table


class Journal(BaseModel):
    format: Literal["tetrascope-experiment"] = "tetrascope-experiment"
    version: Literal[1] = 1
    plan: dict[str, Any]
    false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME
    runs: list[RunEntry] = []  # those that have begun

    def save(self, folder: Path) -> None:
        write_text(folder / JOURNAL, json.dumps(self.model_dump(), indent=2) + "\n")

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / JOURNAL
        if not path.is_file():
            raise InputError(f"{folder} has no {JOURNAL}. Give the folder that the experiment was run into.")
        try:
            return cls.model_validate(json.loads(read_text(path)))
        except (ValidationError, ValueError) as error:
            raise InputError(
                f"{path} is damaged, or of a newer Tetrascope. Upgrade, or localize its movies yourself."
            ) from error


class LogWriter:
    """A line for each frame, written as soon as the frame has been analysed or passed over."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._waiting: deque[dict[str, Any]] = deque()
        with write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("w", encoding="utf-8", newline="", buffering=1)
            self._writer = csv.DictWriter(self._file, [*_LOG_COLUMNS, *FIDUCIAL])
            self._writer.writeheader()

    def add(self, **values: Any) -> None:
        self._waiting.append(values)

    def complete(self, frame: int, **values: Any) -> None:
        with write_errors(self._path):
            while self._waiting and self._waiting[0]["frame"] <= frame:
                line = self._waiting.popleft()
                self._writer.writerow(line | values if line["frame"] == frame else line)

    def close(self) -> None:
        with write_errors(self._path), self._file:
            self._writer.writerows(self._waiting)


def read_log(path: Path) -> pd.DataFrame | None:
    """Without a last line that a kill has cut short. None if it has no frame."""
    whole_lines = path.read_bytes().rpartition(b"\n")[0] if path.is_file() else b""
    return pd.read_csv(io.BytesIO(whole_lines)) if b"\n" in whole_lines else None
