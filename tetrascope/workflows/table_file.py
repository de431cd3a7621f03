"""Localizing to a file as the results come, in a way that an interrupted run can take up again."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tetrascope.errors import InputError
from tetrascope.io import thunderstorm
from tetrascope.io.outputs import claim, write_errors, write_text


class GrowingTable:
    """A table on its way to `path`. Until it is whole it is NAME.partial.csv, so nobody takes it for the result."""

    def __init__(self, path: Path, attrs: dict[str, Any], identity: str = "") -> None:
        """`identity` tells this job from any other, so that only the same one is resumed."""
        self.path, self._attrs, self._identity = path, attrs, identity
        self._rows_path = path.with_name(f"{path.name}.partial.csv")
        self._state_path = path.with_name(f"{path.name}.partial.json")
        self.frames_done = self.rows = self.flagged = self._bytes = 0

    def begin(self, overwrite: bool, resume: bool = False) -> None:
        claim([self.path], overwrite)
        if self._rows_path.exists() and resume:
            self._take_up()
        elif self._rows_path.exists() and not overwrite:
            raise InputError(
                f"An interrupted run left {self._rows_path}. Pass --resume to go on with it, or --overwrite to start anew."
            )
        with write_errors(self._rows_path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._save_state()
            with self._rows_path.open("ab") as file:
                file.truncate(self._bytes)  # rows written after the last saved state are done again

    def add(self, table: pd.DataFrame, frames_done: int) -> None:
        with write_errors(self._rows_path), self._rows_path.open("a", encoding="utf-8", newline="") as file:
            thunderstorm.write_rows(
                file, table, self.rows + 1, self._attrs["spot_sigma_nm"], header=not self._bytes
            )
            self._bytes = file.tell()
        self.rows, self.flagged = self.rows + len(table), self.flagged + int(np.count_nonzero(table["flags"]))
        self.frames_done = frames_done
        self._save_state()

    def finish(self) -> None:
        with write_errors(self.path):
            self._rows_path.replace(self.path)
            self._state_path.unlink()

    def _save_state(self) -> None:
        state = {
            "identity": self._identity,
            "counts": [self.frames_done, self.rows, self.flagged, self._bytes],
        }
        write_text(self._state_path, json.dumps(state))

    def _take_up(self) -> None:
        try:
            state = json.loads(self._state_path.read_bytes())
            same, counts = state["identity"] == self._identity, [int(count) for count in state["counts"]]
        except (OSError, ValueError, KeyError, TypeError):
            same, counts = False, []
        if not same or self._rows_path.stat().st_size < counts[-1]:
            raise InputError(
                f"{self._rows_path} is from a run with other movies, calibration or options, or is damaged. "
                "Give the same ones, or pass --overwrite without --resume to start anew."
            )
        self.frames_done, self.rows, self.flagged, self._bytes = counts
