"""Using the window as a person does: by mouse and keyboard, and only what can be seen."""

import time
from contextlib import contextmanager

from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import (
    QAbstractButton,
    QApplication,
    QCheckBox,
    QFileDialog,
    QLineEdit,
    QRadioButton,
)

LEFT = Qt.MouseButton.LeftButton
PATIENCE_S = 180  # only so that a fault ends the test


def until(done):
    deadline_s = time.monotonic() + PATIENCE_S
    while not done():
        assert time.monotonic() < deadline_s, "The window did not get there."
        QApplication.processEvents()
        time.sleep(0.005)  # QTest's own wait would keep the interpreter from the other threads


def _reachable(widget):
    QApplication.processEvents()
    assert widget.isVisible(), f"{widget} is hidden"
    assert widget.isEnabled(), f"{widget} is disabled"
    return widget


def button(parent, text):
    """The one visible button with this text."""
    QApplication.processEvents()
    shown = [one for one in parent.findChildren(QAbstractButton) if one.isVisible()]
    found = [one for one in shown if one.text().replace("&", "") == text]
    assert len(found) == 1, f"{len(found)} of {[one.text() for one in shown]} are {text!r}"
    return found[0]


def click(widget, text=None):
    """On a widget, or on its button with this text."""
    widget = _reachable(widget if text is None else button(widget, text))
    is_ticked = isinstance(widget, QCheckBox | QRadioButton)  # only their left end takes a click
    QTest.mouseClick(
        widget, LEFT, pos=QPoint(6, widget.height() // 2) if is_ticked else widget.rect().center()
    )


def type_into(widget, text, enter=False):
    """Over what it holds."""
    _reachable(widget).setFocus()
    QTest.keyClick(widget, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
    QTest.keyClick(widget, Qt.Key.Key_Delete)
    QTest.keyClicks(widget, str(text))
    if enter:
        QTest.keyClick(widget, Qt.Key.Key_Return)


def choose(box, text):
    """In a combo box."""
    wanted = _reachable(box).findText(text)
    assert wanted >= 0, f"{text!r} is not among {[box.itemText(at) for at in range(box.count())]}"
    for _ in range(abs(steps := wanted - box.currentIndex())):
        QTest.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)


def show_tab(tabs, page):
    bar = _reachable(tabs.tabBar())
    QTest.mouseClick(bar, LEFT, pos=bar.tabRect(tabs.indexOf(page)).center())


def press(window, key, modifier=Qt.KeyboardModifier.NoModifier):
    window.activateWindow()
    until(window.isActiveWindow)
    QTest.keyClick(window.focusWidget() or window, key, modifier)


def point_in(plot, x, y):
    """Where a place in a plot's own coordinates is on its viewport."""
    return plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))


def click_in(plot, x, y):
    QTest.mouseClick(_reachable(plot).viewport(), LEFT, pos=point_in(plot, x, y))


def drag_in(plot, start, end):
    viewport, first, last = _reachable(plot).viewport(), point_in(plot, *start), point_in(plot, *end)
    moves = [first + (last - first) * (step / 4) for step in range(5)]
    for step, point in enumerate(moves):
        time.sleep(0.012)  # pyqtgraph heeds at most 100 moves a second
        QTest.mouseMove(viewport, point)
        if step == 0:
            QTest.mousePress(viewport, LEFT, pos=point)
    QTest.mouseRelease(viewport, LEFT, pos=last)


@contextmanager
def answering(*answers):
    """Answer the dialogs that the block opens, in order: by a button's text, a path, or a function of it.

    Yields the texts of the questions. It fails if fewer or more dialogs open.
    """
    waiting, asked, problems, seen = list(answers), [], [], []

    def look():
        dialog = QApplication.activeModalWidget()
        if dialog is not None and not any(dialog is one for one in seen):
            seen.append(dialog)
            QTimer.singleShot(0, lambda: answer(dialog))  # so that this timer is free for a dialog inside it

    def answer(dialog):
        asked.append(dialog.text() if hasattr(dialog, "text") else dialog.windowTitle())
        try:
            assert waiting, f"Nobody expected {asked[-1]!r}"
            _answer(dialog, waiting.pop(0))
        except Exception as error:
            problems.append(error)
            dialog.reject()

    timer = QTimer(interval=10, timeout=look)
    timer.start()
    try:
        yield asked
    finally:
        timer.stop()
    if problems:
        raise problems[0]
    assert not waiting, f"Nothing asked for {waiting}"


def _answer(dialog, answer):
    if callable(answer):
        answer(dialog)
    elif isinstance(dialog, QFileDialog):
        name = dialog.findChild(QLineEdit, "fileNameEdit")
        name.setText(str(answer))  # typing would bring up the completer, and QTest types only ASCII
        dialog.accept()
        assert not dialog.isVisible(), f"The dialog refused {answer}"
    else:
        click(dialog, answer)
