"""Localizing to a file as the results come, in a way that an interrupted run can take up again."""

import json
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tetrascope.errors import InputError, warn
from tetrascope.io.tables import columns, files, thunderstorm
from tetrascope.outputs import claim, once_free, remove_file, replace_file, write_errors, write_text
from tetrascope.postprocess.usable_rows import count_flags, why_flagged

_BYTES_A_READ = 2**20
_USUAL_FLAGGED_SHARE = 0.5  # edges and overlaps flag some rows of any movie; most of them have a common cause


def is_finished(path: Path) -> bool:
    """Whether the table is there, and no run towards it was interrupted."""
    return path.is_file() and not _state_path(path).exists()


def _state_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial.json")


class GrowingTable:
    """A table on its way to `path`. Until it is whole it is NAME.partial.csv, not to be taken for the result.

    Text survives a kill at any byte, which HDF5 does not, so the other formats are converted at the end.
    """

    def __init__(self, path: Path, attrs: dict[str, Any], identity: str = "") -> None:
        """`identity` tells this job from any other, so that only the same one is resumed."""
        self.path, self._attrs, self._identity = path, columns.checked(attrs, path), identity
        self._format = files.format_of(path)
        self._rows_path = path.with_name(f"{path.name}.partial.csv")
        self._state_path = _state_path(path)
        self._staged = self._format.files(path.with_name(f"{path.name}.partial{self._format.endings[0]}"))
        self.frames_done = self.rows = self.flagged = self._bytes = self._checksum = 0
        self._flag_counts: Counter[str] = Counter()
        self._is_staged = False  # the finished files exist, and only need their names

    def begin(self, overwrite: bool, resume: bool = False) -> None:
        leftovers = [path for path in (self._rows_path, self._state_path) if path.exists()]
        if leftovers and resume:
            self._take_up()
        elif leftovers and not overwrite:
            raise InputError(
                f"An interrupted run left {leftovers[0]}. Choose another output, or pass --resume to go on "
                "with it, or --overwrite to start anew."
            )
        claim([target for _, target in reversed(self._renames())], overwrite)
        if self._is_staged:
            return
        self._save_state()
        with write_errors(self._rows_path):
            thunderstorm.write_metadata(thunderstorm.files(self._rows_path)[0], self._attrs)
            with once_free(lambda: self._rows_path.open("ab")) as file:
                file.truncate(self._bytes)  # rows written after the last saved state are done again

    def add(self, table: pd.DataFrame, frames_done: int) -> None:
        rows, _ = columns.to_numbers(table)
        text = thunderstorm.encode(rows, self._attrs, self.rows + 1, header=not self._bytes)
        with write_errors(self._rows_path), once_free(lambda: self._rows_path.open("ab")) as file:
            file.write(text)
        self._bytes, self._checksum = self._bytes + len(text), zlib.crc32(text, self._checksum)
        self.rows, self.flagged = self.rows + len(table), self.flagged + int(np.count_nonzero(table["flags"]))
        self._flag_counts.update(count_flags(table["flags"].to_numpy()))
        self.frames_done = frames_done
        self._save_state()

    def finish(self) -> None:
        with write_errors(self.path):
            if not self._is_staged:
                self._stage()
            for staged, target in self._renames():
                replace_file(staged, target)
            for leftover in (*thunderstorm.files(self._rows_path), self._state_path):
                remove_file(leftover)
        self._warn_if_few_are_sound()

    def _warn_if_few_are_sound(self) -> None:
        if not self.rows:
            warn(
                "no-emitters",
                f"No emitter was found in {self.frames_done} frames, so {self.path} has no rows. Check that "
                "the movie shows emitters in the camera's raw counts, and that the calibration is its own.",
            )
        elif self.flagged > _USUAL_FLAGGED_SHARE * self.rows:
            sound = "no sound row" if self.flagged == self.rows else "few sound rows"
            warn(
                "flagged-rows",
                f"{self.path} has {sound}. {why_flagged(self.flagged, self.rows, self._flag_counts)}",
            )

    def _stage(self) -> None:
        if not self._bytes:
            self.add(pd.DataFrame(columns=columns.COLUMNS), self.frames_done)
        if self._format is not files.CSV:
            self._format.write(self._staged, thunderstorm.read_own_chunks(self._rows_path), self._attrs)
        self._is_staged = True
        self._save_state()

    def _renames(self) -> list[tuple[Path, Path]]:
        """Those that are still to come."""
        pairs = zip(self._staged, self._format.files(self.path), strict=True)
        return [(staged, target) for staged, target in pairs if staged.exists() or not self._is_staged]

    def _save_state(self) -> None:
        state = {
            "identity": self._identity,
            "counts": [self.frames_done, self.rows, self.flagged, self._bytes, self._checksum],
            "flags": self._flag_counts,
            "staged": self._is_staged,
        }
        write_text(self._state_path, json.dumps(state))

    def _take_up(self) -> None:
        try:
            state = json.loads(self._state_path.read_bytes())
            self.frames_done, self.rows, self.flagged, self._bytes, self._checksum = map(int, state["counts"])
            self._flag_counts = Counter({name: int(n) for name, n in dict(state.get("flags", {})).items()})
            self._is_staged = bool(state["staged"])
            is_ours = state["identity"] == self._identity and self._is_intact()
        except (OSError, ValueError, KeyError, TypeError):
            is_ours = False
        if not is_ours:
            raise InputError(
                f"{self._rows_path} is from a run with other movies, calibration or options, or is damaged. "
                "Give the same ones, or pass --overwrite without --resume to start anew."
            )

    def _is_intact(self) -> bool:
        if self._is_staged and not self._staged[-1].exists():
            return self.path.exists()
        if not self._bytes:
            return True
        checksum = 0
        with self._rows_path.open("rb") as file:
            for start in range(0, self._bytes, _BYTES_A_READ):
                checksum = zlib.crc32(file.read(min(_BYTES_A_READ, self._bytes - start)), checksum)
        return checksum == self._checksum
