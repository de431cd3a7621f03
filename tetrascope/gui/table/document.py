"""What the page holds: a table or a live preview, whether it is saved, and the work under way on it."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tetrascope.errors import InputError, NoUsableRows, warn, warnings_to
from tetrascope.gui.worker import Worker, in_words
from tetrascope.io.tables.picture import claim_picture, write_picture
from tetrascope.postprocess.pictures import Picture, Range
from tetrascope.postprocess.usable_rows import why_unusable
from tetrascope.workflows.preview import Preview
from tetrascope.workflows.table_work import TableWork

Tell = Callable[[str, str], None]
Step = Callable[[TableWork], TableWork]
OPENING, SAVING = "Opening", "Saving"
_GATHER_S = 0.5  # the preview grows slowly
_GATHER_SHARE = 0.05  # of the time at most, as the cores are needed for localizing


class Document:
    """Used on the window's thread only. `source` changes when something else is put on show."""

    def __init__(self, tell: Tell) -> None:
        self.tell, self.source = tell, 0
        self._worker, self._gatherer = self.new_worker("table"), self.new_worker("preview")
        self._doing, self._gather_at_s = "", 0.0
        self._hold(None)

    def new_worker(self, name: str) -> Worker:
        return Worker(name, lambda text: self.tell("fail", text))

    def _hold(self, work: TableWork | None, path: Path | None = None) -> None:
        self.work: TableWork | None = work
        self.path: Path | None = path
        self._saved: TableWork | None = work
        self.saved_in: Path | None = None  # the folder that this table or its picture last went to
        self.preview: Preview | None = None
        self.z_range_nm: Range | None = None  # that of a preview, which must not follow its rows
        self.source += 1

    @property
    def name(self) -> str:
        return "Live preview" if self.preview or self.path is None else self.path.name

    @property
    def doing(self) -> str:
        return "" if self._worker.is_idle else self._doing

    @property
    def is_unsaved(self) -> bool:
        if self.work is None or self.work.is_like(self._saved):
            return False
        return self.preview is None or self.work.before is not None

    @property
    def is_held(self) -> bool:
        """A preview stands still while it is worked on, and goes on when that is undone."""
        return bool(self.doing) or (self.work is not None and self.work.before is not None)

    def abandon_work(self) -> None:
        if not self._worker.is_idle:
            self._worker.close()
            self._worker = self.new_worker("table")

    def clear(self) -> None:
        self.abandon_work()
        self._hold(None)

    def open(self, path: Path) -> None:
        self.abandon_work()
        self.run(OPENING, lambda: _opened(path), lambda work: self._hold(work, path))

    def begin_live(self, attrs: dict[str, Any], z_range_nm: Range) -> None:
        """Its `work` comes from the background: while frames are fitted, making it here would stall."""
        self.clear()
        self.preview, self.z_range_nm, self._gather_at_s = Preview(attrs), z_range_nm, 0.0

    def restart_live(self) -> None:
        if self.preview is not None:
            self.abandon_work()
            self.preview, self._gather_at_s = Preview(self.preview.attrs), 0.0
            self.work = TableWork.of(self.preview.table)

    def run(self, doing: str, job: Callable[[], Any], then: Callable[[Any], object]) -> None:
        def heard() -> Any:
            with warnings_to(lambda text: self.tell("warn", text)):
                return job()

        self._doing = doing
        self._worker.submit(heard, then)

    def step(self, doing: str, prepare: Callable[[], Step], report: Callable[[TableWork], str]) -> None:
        """`prepare` reads the controls now. The step that it gives, and `report`, run in the background."""
        if (work := self.work) is None or self.doing:
            return
        try:
            step = prepare()
        except InputError as error:
            self.tell("fail", in_words(error))
            return

        def finish(result: tuple[TableWork, str]) -> None:
            self.work = result[0]
            self.tell("pass", result[1])

        self.run(doing, lambda: (done := step(work), report(done)), finish)

    def change(self, step: Step) -> None:
        """For a step that takes no time."""
        if self.work is not None and not self.doing:
            self.work = step(self.work)

    def undo(self) -> None:
        self.change(lambda work: work.before or work)

    def save(self, work: TableWork, path: Path, pixel_nm: float | None) -> None:
        def finish(_: None) -> None:
            self._saved, self.path, self.saved_in = work, path, path.parent
            self.tell(
                "pass", f"Saved {path}" + (", and the drift beside it." if work.drift is not None else ".")
            )

        self.run(SAVING, lambda: work.save(path, overwrite=True, pixel_nm=pixel_nm), finish)

    def save_picture(self, draw: Callable[[], Picture], path: Path) -> None:
        def write() -> int:
            claim_picture(path, overwrite=True)
            if not (picture := draw()).count:
                raise NoUsableRows("No row lies in the picture, so it was not saved. Show some first.")
            write_picture(picture, path)
            return picture.count

        def finish(count: int) -> None:
            self.saved_in = path.parent
            self.tell("pass", f"Saved {path}, with {count:,} rows drawn.")

        self.run(SAVING, write, finish)

    def poll(self) -> None:
        self._worker.poll()
        self._gatherer.poll()
        if (preview := self.preview) is None or not self._gatherer.is_idle:
            return
        is_behind = not self.is_held and (self.work is None or self.work.view.table is not preview.table)
        if (preview.has_news or is_behind) and time.monotonic() >= self._gather_at_s:
            self._gatherer.submit(lambda: _gathered(preview), lambda found: self._grow(preview, *found))

    def _grow(self, preview: Preview, work: TableWork, took_s: float) -> None:
        if preview is self.preview:
            self._gather_at_s = time.monotonic() + max(_GATHER_S, took_s / _GATHER_SHARE)
            self.work = self.work if self.is_held else work

    def caption(self, kept: int | None) -> tuple[str, str]:
        """Its level and text. `kept` is how many rows pass the filter, if that is known."""
        if (work := self.work) is None:
            empty = "Open a table of localizations, or watch one build up here while frames are localized."
            return "", f"{self.doing}…" if self.doing else empty
        table, done = work.view.table, work.done_in_words()
        rows = f"{kept:,} of {len(table):,}" if work.ranges and kept is not None else f"{len(table):,}"
        level, calibration = _calibration(table.attrs.get("calibration"))
        parts = [f"{self.name}: {rows} rows{f' ({done})' if done else ''}.", calibration, self._state()]
        return level, " ".join(part for part in parts if part)

    def _state(self) -> str:
        if self.doing:
            return f"{self.doing}…"
        saved = "Not saved." if self.is_unsaved else "Saved."
        if (preview := self.preview) is None:
            return saved
        if self.is_held:
            return f"{saved} The preview goes on if you undo your changes."
        oldest = "The oldest rows are dropped. " * preview.has_dropped_rows
        return f"{oldest}It may skip frames; Record keeps a table."

    def shut_down(self) -> None:
        self.clear()
        self._worker.close()
        self._gatherer.close()


def _opened(path: Path) -> TableWork:
    work = TableWork.read(path)
    if not work.view.has_sound_rows:
        warn("empty-picture", f"The picture is empty. {why_unusable(work.view.table, include_flagged=False)}")
    return work


def _gathered(preview: Preview) -> tuple[TableWork, float]:
    start_s = time.thread_time()
    return TableWork.of(preview.gather()), time.thread_time() - start_s


def _calibration(stated: object) -> tuple[str, str]:
    if not isinstance(stated, dict):
        return "", "Calibration not stated."
    verdict = str(stated.get("verdict") or "no verdict")
    level = verdict if verdict in ("warn", "fail") else ""
    simulated = ", simulated" * bool(stated.get("simulated"))
    return level, f"Calibration {stated.get('name') or '(unsaved)'}{simulated}: {verdict.upper()}."
