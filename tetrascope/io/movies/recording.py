"""Recordings: one TIFF page per frame, each described in JSON, on disk as soon as it is written."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from tetrascope.errors import InputError, RigError
from tetrascope.frames import Frame, FrameInfo
from tetrascope.io.movies.tiff_writer import TiffWriter

FORMAT = "tetrascope-recording"
VERSION = 1


class RecordingWriter:
    """Writes a new recording. One that ends before its first frame leaves no file."""

    def __init__(self, path: str | Path, metadata: Mapping[str, Any]) -> None:
        self.path = Path(path)
        try:
            self._metadata = json.loads(_to_json(dict(metadata)))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The metadata for {path} cannot be stored: {error}. Use numbers, text, lists and dicts."
            ) from error
        self._layout: tuple[tuple[int, ...], np.dtype] | None = None
        self._is_closed = False
        with self._disk_errors():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._tiff = TiffWriter(self.path)
            except FileExistsError as error:
                raise InputError(f"{path} exists already. Choose another name, or move it away.") from error

    @property
    def frame_count(self) -> int:
        return len(self._tiff)

    def write(self, frame: Frame) -> None:
        self._check(frame.image)
        description = {"format": FORMAT, "version": VERSION, **asdict(frame.info)}
        if not self.frame_count:
            description["metadata"] = self._metadata
        with self._disk_errors():
            self._tiff.append(frame.image, _to_json(description))

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        with self._disk_errors():
            self._tiff.close()
            if not self.frame_count:
                self.path.unlink(missing_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check(self, image: np.ndarray) -> None:
        if self._is_closed:
            raise InputError(f"The recording {self.path} is closed. Start a new one.")
        found = f"{image.dtype} of shape {image.shape}"
        if image.ndim != 2 or not image.size or image.dtype.kind not in "uif":
            raise InputError(f"Cannot record {found}. Give a grey image of numbers, [y, x].")
        shape, dtype = self._layout = self._layout or (image.shape, image.dtype)
        if (image.shape, image.dtype) != (shape, dtype):
            raise InputError(f"{self.path} holds {dtype} of shape {shape}, not {found}. Start a new file.")

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RigError(
                f"Cannot write {self.path}: {error.strerror or error}. Free some space or choose another "
                "folder; the frames written so far stay readable."
            ) from error


def parse_description(text: str, path: Path) -> tuple[FrameInfo, dict[str, Any]] | None:
    """A page's frame information and metadata, or None if it is not a recording's."""
    try:
        values = json.loads(text)
    except ValueError:
        return None
    if not isinstance(values, dict) or values.get("format") != FORMAT:
        return None
    if values.get("version") != VERSION:
        raise InputError(
            f"{path} is a recording of format version {values.get('version')}, and this Tetrascope reads "
            f"version {VERSION}. Upgrade Tetrascope."
        )
    known = {field.name: values[field.name] for field in fields(FrameInfo) if field.name in values}
    return FrameInfo(**known), values.get("metadata", {})


def _to_json(values: dict[str, Any]) -> str:
    # tifffile takes any description with '"shape":' in it for its own; the space keeps a user's key safe.
    return json.dumps(values, separators=(", ", " : "), default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"JSON has no {type(value).__name__}")
