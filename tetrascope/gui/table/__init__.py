"""The page on which a table of localizations is looked at, worked on and saved. Start at `page.py`."""

from tetrascope.gui.table.page import TablePage

__all__ = ["TablePage"]
