"""What the window has to say: a banner for what needs attention, and a log of everything."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtGui import QColor, QTextCharFormat
from PySide6.QtWidgets import QHBoxLayout, QPlainTextEdit, QPushButton, QVBoxLayout, QWidget

from tetrascope.gui import style
from tetrascope.gui.wording import in_window

LOG_FILE = "tetrascope.log"
_LONGEST_MESSAGE = 420  # characters; the banner must leave room for the views
_MOST_LINES = 5000
_PROBLEMS = "fail", "warn"  # the graver first


class Log(QPlainTextEdit):
    """Also appended to a file among the results, once there is a folder of them."""

    def __init__(self, folder: Callable[[], Path]) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_MOST_LINES)
        self._folder, self._unwritten = folder, list[str]()

    def add(self, level: str, text: str) -> None:
        label = {"fail": "ERROR  ", "warn": "WARNING  "}.get(level, "")
        line = f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {label}{text}"
        look, cursor = QTextCharFormat(), self.textCursor()
        look.setForeground(QColor(style.LEVELS[level][1]))
        cursor.movePosition(cursor.MoveOperation.End)
        cursor.insertText(line + "\n", look)
        self.setTextCursor(cursor)
        self._unwritten.append(line + "\n")
        self.write()

    def write(self) -> None:
        # A log that cannot be written must not get in the way; its lines wait for the next attempt.
        with contextlib.suppress(OSError):
            if self._unwritten:
                with (self._folder() / LOG_FILE).open("a", encoding="utf-8", errors="replace") as file:
                    file.writelines(self._unwritten)
                self._unwritten.clear()


class Banner(QWidget):
    """Good news has a line of its own, so that it never takes the place of a problem."""

    def __init__(self, log: Log) -> None:
        super().__init__()
        self._log, self._problems = log, dict[str, str]()  # the level of each text, oldest first
        self.problem, self.news = style.Note(), style.Note()
        self.more, dismiss = QPushButton("Log"), QPushButton("Dismiss")
        dismiss.clicked.connect(self.dismiss)
        notes, row = QVBoxLayout(), QHBoxLayout(self)
        notes.setSpacing(2)
        notes.addWidget(self.problem)
        notes.addWidget(self.news)
        row.setContentsMargins(0, 0, 0, 0)
        row.addLayout(notes, 1)
        row.addWidget(self.more)
        row.addWidget(dismiss)
        self.dismiss()

    def say(self, level: str, text: str) -> None:
        text = in_window(text)
        if text not in self._problems:
            self._log.add(level, text)
        if level in _PROBLEMS:
            self._problems[text] = level
            gravest = min(reversed(self._problems), key=lambda one: _PROBLEMS.index(self._problems[one]))
            self._show(self.problem, self._problems[gravest], gravest)
            others = len(self._problems) - 1
            self.more.setText(f"{others} more in the log" if others else "Log")
        elif level:
            self._show(self.news, level, text)

    def _show(self, note: style.Note, level: str, text: str) -> None:
        note.say(level, text if len(text) < _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}… (see the log)")
        note.show()
        self.show()

    def dismiss(self) -> None:
        self._problems.clear()
        self.more.setText("Log")
        for widget in (self, self.problem, self.news):
            widget.hide()
