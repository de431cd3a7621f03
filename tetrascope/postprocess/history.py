"""What has been done to a table, kept in its metadata as `attrs["steps"]`."""

from typing import Any

import numpy as np
import pandas as pd

from tetrascope.postprocess import Z_SAMPLE

STEPS = "steps"


def steps_of(table: pd.DataFrame, name: str | None = None) -> list[dict[str, Any]]:
    """In the order in which they were done: all, or those of one name."""
    steps = table.attrs.get(STEPS)
    known = [step for step in steps if isinstance(step, dict)] if isinstance(steps, list) else []
    return [step for step in known if name in (None, step.get("step"))]


def with_step(result: pd.DataFrame, source: pd.DataFrame, name: str, **options: object) -> pd.DataFrame:
    """Give `result`, a new table, the metadata of its source and one more step."""
    step = {"step": name} | {key: _plain(value) for key, value in options.items() if value is not None}
    result.attrs = dict(source.attrs) | {STEPS: [*steps_of(source), step]}
    return result


def filtered_columns(table: pd.DataFrame) -> list[str]:
    """Those by which rows have been removed."""
    ranges = (step.get("ranges") for step in steps_of(table, "filter"))
    return list(dict.fromkeys(name for one in ranges if isinstance(one, dict) for name in one))


def is_filtered_by_z(table: pd.DataFrame) -> bool:
    return not {"z_nm", Z_SAMPLE}.isdisjoint(filtered_columns(table))


def _plain(value: Any) -> Any:
    """As it will come back from a file."""
    if isinstance(value, dict):
        return {str(key): _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
