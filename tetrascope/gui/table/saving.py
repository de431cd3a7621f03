"""Asking where and how to save."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QComboBox, QDialog, QPushButton, QWidget

from tetrascope.errors import InputError
from tetrascope.gui import dialogs, style
from tetrascope.gui.widgets import OptionalNumber, form, row
from tetrascope.postprocess.pictures import Viewport

TABLES = "Tables: ThunderSTORM, Picasso or SMAP (*.csv *.hdf5 *.h5 *_sml.mat)"
PICTURES = "Pictures (*.png)"


def ask_for_file(
    parent: QWidget,
    title: str,
    suggestion: Path,
    file_filter: str,
    files_of: Callable[[Path], list[Path]] = lambda path: [path],
) -> Path | None:
    """A file that may be written, together with `files_of` it, even if they exist."""
    if (chosen := dialogs.file_to_save(parent, title, suggestion, file_filter)) is None:
        return None
    has_ending = chosen.suffix[1:2].isalpha()  # a name like cell_0.5um has none
    path = chosen if has_ending else chosen.with_name(chosen.name + suggestion.suffix)
    in_the_way = [one.name for one in files_of(path) if one.exists()]
    # The dialog has asked about the chosen file, and those beside a table are a part of it.
    if not in_the_way or (has_ending and path.exists()):
        return path
    question = f"Saving would replace {', '.join(in_the_way)} in {path.parent}."
    return path if dialogs.ask(parent, question, "Replace", "Cancel") == "Replace" else None


def ask_for_viewport(parent: QWidget, parts: dict[str, Viewport]) -> Viewport | None:
    dialog = PictureDialog(parent, parts)
    viewport = dialog.viewport() if dialog.exec() else None
    dialog.deleteLater()
    return viewport


class PictureDialog(QDialog):
    """Which part to save, and on what pixels. `parts` holds each with the pixel that suits it."""

    def __init__(self, parent: QWidget, parts: dict[str, Viewport]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Save the picture")
        self._parts, self.part, self.pixel = parts, QComboBox(), OptionalNumber("Pixel")
        self.note, self._save, cancel = style.Note(), QPushButton("Save…"), QPushButton("Cancel")
        self.part.addItems(list(parts))
        self.note.setMinimumSize(320, 64)
        form(self, ("Part", self.part), ("Pixel (nm)", self.pixel), self.note, row(None, self._save, cancel))
        self.part.currentIndexChanged.connect(self._describe)
        self.pixel.textChanged.connect(self._describe)
        self._save.clicked.connect(self.accept)
        cancel.clicked.connect(self.reject)
        self._describe()

    def _usual_nm(self) -> float:
        """To two digits, and never finer, which might be too many pixels."""
        pixel_nm = self._parts[self.part.currentText()].pixel_nm
        unit_nm = 10 ** (np.floor(np.log10(pixel_nm)) - 1)
        return float(np.ceil(pixel_nm / unit_nm) * unit_nm)

    def viewport(self) -> Viewport:
        part, typed_nm = self._parts[self.part.currentText()], self.pixel.value()
        return Viewport(
            part.across_nm, part.down_nm, self._usual_nm() if typed_nm is None else typed_nm, part.band
        )

    def _describe(self) -> None:
        self.pixel.setPlaceholderText(f"{self._usual_nm():g}")
        try:
            height_px, width_px = self.viewport().shape
        except InputError as error:
            self.note.say("fail", str(error))
        else:
            self.note.say("", f"{width_px} × {height_px} pixels, above a scale bar and the colour key.")
        self._save.setEnabled(self.note.level != "fail")
