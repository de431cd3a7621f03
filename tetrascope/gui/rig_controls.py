"""The side panel's lasers, presets, XY stage and region: each one click further, if the rig has it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox, QPushButton, QVBoxLayout, QWidget

from tetrascope.controller import Controller
from tetrascope.errors import RigError
from tetrascope.gui.activity import CONNECTING, LIVE, RECORDING
from tetrascope.gui.region import RegionPicker
from tetrascope.gui.session import Session
from tetrascope.gui.style import Note
from tetrascope.gui.widgets import Fold, Number, row
from tetrascope.settings import tile_count

_AT_HAND = None, LIVE  # the jobs during which the rig may be worked by hand
_FARTHEST_UM = 1e6  # the stage's own limits are checked by the rig, which says what they are
_POWER_DIGITS = 5
_ARROWS = {"−x": (-1, 0), "+x": (1, 0), "−y": (0, -1), "+y": (0, 1)}  # the stage's axes, not the image's


@dataclass(frozen=True)
class _Readout:
    """What the devices last said."""

    presets: dict[str, str | None] = field(default_factory=dict)
    xy_um: tuple[float, float] | None = None
    region: tuple[int, int, int, int] | None = None


class RigControls(QWidget):
    def __init__(self, session: Session, picker: RegionPicker | None = None) -> None:
        super().__init__()
        self._session, self._readout = session, _Readout()
        self._scope: Controller | None = None
        self._job: str | None = None
        self.lasers, self.presets = _Lasers(session), _Presets(session, self._read)
        self.xy, self.region = _XYStage(session, self._read), _Region(session, picker, self._read)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for fold in (self.lasers, self.presets, self.xy, self.region):
            column.addWidget(fold)
            fold.hide()
            fold.button.clicked.connect(self._read)  # a joystick may have been at work
        session.changed.connect(self._show_state)
        self._show_state()

    def _show_state(self) -> None:
        session, scope = self._session, self._session.controller
        is_new, is_stale = scope is not self._scope, self._job not in _AT_HAND  # a job may have moved things
        self._scope, self._job = scope, session.job
        if is_new:
            self._readout = _Readout()
            self.lasers.fill(scope)
            self.presets.fill(scope)
            self.xy.setVisible(_has_xy_stage(scope))
        if is_new or (is_stale and session.job in _AT_HAND):
            self._read()
        self.lasers.setEnabled(session.job in (*_AT_HAND, RECORDING))
        for fold in (self.presets, self.xy, self.region):
            fold.setEnabled(session.job in _AT_HAND)
        self.lasers.show_powers(scope)
        self.presets.show_current(self._readout.presets)
        self.xy.show_position(self._readout.xy_um)
        self.region.show_region(self._readout.region)

    def _read(self) -> None:
        """Only after something has happened: polling upsets serial controllers."""

        def read(scope: Controller) -> None:
            readout = _Readout()
            with suppress(RigError):  # whatever keeps the rig from answering has its own message
                xy_um = scope.xy_um if _has_xy_stage(scope) else None
                readout = _Readout(scope.current_presets, xy_um, scope.region)
            if scope is self._scope:
                self._readout = readout

        if self._session.job in (*_AT_HAND, CONNECTING):
            self._session.command(read)


def _has_xy_stage(scope: Controller | None) -> bool:
    return bool(scope and scope.settings.hardware and scope.settings.hardware.xy_stage)


def _refill(fold: Fold, inputs: dict[str, Number] | dict[str, "_Choice"]) -> None:
    while fold.form.rowCount():
        fold.form.removeRow(0)
    for name, box in inputs.items():
        fold.form.addRow(Note(name.strip()), box)
    fold.setVisible(bool(inputs))


class _Lasers(Fold):
    def __init__(self, session: Session) -> None:
        super().__init__("Lasers")
        self._session = session
        self.powers: dict[str, Number] = {}

    def fill(self, scope: Controller | None) -> None:
        self.powers = {}
        hardware = scope.settings.hardware if scope else None
        for name, laser in hardware.lasers.items() if hardware else ():
            if most := laser.max_power:
                decimals = max(_POWER_DIGITS - 1 - math.floor(math.log10(most)), 0)
                self.powers[name] = box = Number(0, most, decimals, f"of {most:g}")
                box.valueChanged.connect(partial(self._set, name))
        _refill(self, self.powers)

    def _set(self, name: str, power: float) -> None:
        self._session.command(lambda scope: scope.set_laser_power(name, power))

    def show_powers(self, scope: Controller | None) -> None:
        for name, box in self.powers.items() if scope else ():
            box.show_value((scope and scope.laser_powers[name]) or 0)


class _Choice(QComboBox):
    def __init__(self, names: list[str]) -> None:
        super().__init__(placeholderText="none of these")
        self.addItems(names)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling past the box must not turn a filter wheel."""
        event.ignore()


class _Presets(Fold):
    def __init__(self, session: Session, read: Callable[[], None]) -> None:
        super().__init__("Presets")
        self._session, self._read = session, read
        self.choices: dict[str, _Choice] = {}
        self._shown: dict[str, str | None] = {}

    def fill(self, scope: Controller | None) -> None:
        self.choices = {group: _Choice(names) for group, names in (scope.presets if scope else {}).items()}
        for group, box in self.choices.items():
            box.textActivated.connect(partial(self._choose, group))
        _refill(self, self.choices)

    def _choose(self, group: str, name: str) -> None:
        self._session.between_frames(lambda scope: scope.set_preset(group, name))
        self._read()

    def show_current(self, current: dict[str, str | None]) -> None:
        if current is self._shown:  # or a choice would flick back until the devices are read again
            return
        self._shown = current
        for group, box in self.choices.items():
            name = current.get(group)
            box.setCurrentIndex(-1 if name is None else box.findText(name))


class _XYStage(Fold):
    def __init__(self, session: Session, read: Callable[[], None]) -> None:
        position, step = Note(), Number(0.01, 10_000, 2, "µm", 5)
        targets = [Number(-_FARTHEST_UM, _FARTHEST_UM, 2, "µm") for _ in "xy"]
        arrows, go = [QPushButton(text) for text in _ARROWS], QPushButton("Go there")
        rows = ("At", position), ("Step", step), row(*arrows), ("x", targets[0]), ("y", targets[1]), go
        super().__init__("XY stage", *rows)
        self._session, self._read = session, read
        self.position, self.step, self.targets = position, step, targets
        self._shown_um: tuple[float, float] | None = None
        for button, direction in zip(arrows, _ARROWS.values(), strict=True):
            button.setMinimumWidth(36)
            button.clicked.connect(partial(self._step, *direction))
        go.clicked.connect(self._go)

    def _step(self, along_x: int, along_y: int) -> None:
        step_um = self.step.value()

        def step(scope: Controller) -> None:
            x_um, y_um = scope.xy_um
            scope.move_xy_to(x_um + along_x * step_um, y_um + along_y * step_um)

        self._move(step)

    def _go(self) -> None:
        x_um, y_um = (box.value() for box in self.targets)
        self._move(lambda scope: scope.move_xy_to(x_um, y_um))

    def _move(self, move: Callable[[Controller], object]) -> None:
        self._session.command(move, moves=True)
        self._read()

    def show_position(self, xy_um: tuple[float, float] | None) -> None:
        """The place to go to starts as the stage's own, and is the user's from then on."""
        self.position.setText("" if xy_um is None else "{:.2f}, {:.2f} µm".format(*xy_um))
        if xy_um and self._shown_um is None:
            for box, at_um in zip(self.targets, xy_um, strict=True):
                box.show_value(at_um)
        self._shown_um = xy_um


class _Region(Fold):
    def __init__(self, session: Session, picker: RegionPicker | None, read: Callable[[], None]) -> None:
        extent, hint = Note(), Note()
        draw, apply, full = buttons = [QPushButton(text) for text in ("Draw", "Apply", "Full frame")]
        super().__init__("Region", extent, row(*buttons), hint)
        self._session, self._picker = session, picker
        self.extent, self.hint, self._draw, self._apply = extent, hint, draw, apply
        self._region: tuple[int, int, int, int] | None = None
        draw.setCheckable(True)
        for button in (draw, apply):
            button.setMinimumWidth(52)
        if picker:
            draw.clicked.connect(picker.set_drawing)
            apply.clicked.connect(picker.apply)
            full.clicked.connect(picker.reset)
            picker.changed.connect(self._show_drawing)
            for button in (apply, full):
                button.clicked.connect(read)

    def show_region(self, region: tuple[int, int, int, int] | None) -> None:
        session, self._region = self._session, region
        self.setVisible(bool(self._picker and session.controller and not session.is_playing))
        self.extent.setText("" if region is None else "{2} × {3} pixels, from {0}, {1}".format(*region))
        if self._picker and self._picker.is_drawing and not self._is_image_current:
            self._picker.set_drawing(False)
        self._show_drawing()

    @property
    def _is_image_current(self) -> bool:
        """Live soon shows this region. Otherwise what is on show may be of the one before."""
        session, region, image = self._session, self._region, self._session.image
        if region is None or session.controller is None or session.movie or session.job not in _AT_HAND:
            return False
        shape = region[3], region[2] * tile_count(session.controller.settings)
        return session.job == LIVE or (image is not None and image.shape == shape)

    def _show_drawing(self) -> None:
        if not (picker := self._picker):
            return
        self._draw.setChecked(picker.is_drawing)
        self._draw.setEnabled(self._is_image_current)
        self._apply.setEnabled(picker.rectangle_px is not None)
        if drawn := picker.rectangle_px:
            hint = f"Drawn: {drawn[2]} × {drawn[3]} pixels."
        elif picker.is_drawing:
            hint = "Drag over the image."
        else:
            hint = "" if self._is_image_current else "Press Live for an image to draw on."
        self.hint.setText(hint)
        self.hint.setVisible(bool(hint))
