"""The drift in each frame, as a CSV."""

from pathlib import Path

import pandas as pd

from tetrascope.outputs import write_text


def drift_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.drift.csv")


def write_drift(drift: pd.DataFrame, path: Path) -> None:
    write_text(path, drift.to_csv(index=False, float_format="%.3f", lineterminator="\n"))
