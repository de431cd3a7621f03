"""The latest rows of a stream, as one table."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tetrascope.io.tables.columns import COLUMNS

MOST_ROWS = 1_000_000  # about 150 MB


class Preview:
    """One thread may `add` while another calls `gather`, which does the work and renews `table`."""

    def __init__(self, attrs: Mapping[str, Any], most_rows: int = MOST_ROWS) -> None:
        # A stream has no end, so a count of its frames would be wrong.
        self.attrs = {key: value for key, value in attrs.items() if key != "frames"}
        self._most_rows, self.has_dropped_rows = most_rows, False
        self._arrived: deque[pd.DataFrame] = deque()
        self.table = self._described(pd.DataFrame(columns=COLUMNS, dtype=float))

    @property
    def has_news(self) -> bool:
        return bool(self._arrived)

    def add(self, rows: pd.DataFrame) -> None:
        if len(rows):
            self._arrived.append(rows)

    def gather(self) -> pd.DataFrame:
        """All rows so far, or the latest `most_rows` of them."""
        if fresh := [self._arrived.popleft() for _ in range(len(self._arrived))]:
            # Apart, since a channel given as text would turn the whole column into text.
            news = self._described(pd.concat(fresh, ignore_index=True))
            table = pd.concat([self.table, news], ignore_index=True) if len(self.table) else news
            self.has_dropped_rows |= len(table) > self._most_rows
            self.table = self._described(table.tail(self._most_rows).reset_index(drop=True))
        return self.table

    def _described(self, rows: pd.DataFrame) -> pd.DataFrame:
        if "channel" in rows:
            names = dict.fromkeys([*self.attrs.get("channels", []), *rows["channel"].unique()])
            rows["channel"] = pd.Categorical(rows["channel"], list(names))
        rows.attrs = self.attrs
        return rows
