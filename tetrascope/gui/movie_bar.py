"""Stepping through a movie, and playing it."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QPushButton, QSlider, QWidget

from tetrascope.gui.feeds import Player
from tetrascope.gui.widgets import Number, row


class MovieBar(QWidget):
    def __init__(self, player: Player) -> None:
        super().__init__()
        self._player = player
        self.play, self.slider, self.label = QPushButton("Play"), QSlider(Qt.Orientation.Horizontal), QLabel()
        self.rate = Number(1, 50, 0, "frames/s", player.rate_hz)
        self.rate.setFixedWidth(110)
        self.rate.setToolTip("At most: a frame waits for its markers.")
        self.setLayout(layout := row(self.play, self.slider, self.label, self.rate))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setStretchFactor(self.slider, 1)
        self.play.clicked.connect(lambda: setattr(player, "is_playing", not player.is_playing))
        self.rate.valueChanged.connect(lambda rate_hz: setattr(player, "rate_hz", rate_hz))
        self.slider.valueChanged.connect(player.go_to)

    def refresh(self) -> None:
        player = self._player
        count = 0 if player.frames is None else len(player.frames)
        self.setVisible(count > 0)
        self.slider.blockSignals(True)
        self.slider.setMaximum(max(count - 1, 0))
        self.slider.setValue(player.index)
        self.slider.blockSignals(False)
        self.label.setText(f"{player.index + 1} of {count}")
        self.play.setText("Pause" if player.is_playing else "Play")
