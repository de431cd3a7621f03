"""A table's rows as arrays, in an order that lets a small part of millions be drawn at once."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tetrascope.postprocess.picture_kernels import BLOCK_ROWS, Rows
from tetrascope.postprocess.sample_frame import sample_points_nm
from tetrascope.postprocess.uncertainties import stated_nm

_WIDEST_SPOT_NM = 500.0  # a row that is less certain would only tint the whole picture, and slowly
_FEWEST_SORTED = 50_000  # rows; fewer are quick in any order
_TILES = 256  # along x and along y, so that a tile's number has 16 bits, which NumPy sorts in linear time
_STRAY_PERCENT = 0.1  # of the rows at either end, which do not stretch the tiles
_FARTHEST_NM = 1e15


@dataclass(frozen=True, eq=False)
class Points:
    positions_nm: np.ndarray  # [row, axis], in the sample and in the table's order
    channel_names: list[str]
    rows: Rows

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Points":
        positions_nm = np.asfortranarray(sample_points_nm(table))
        sigmas_nm = np.zeros((len(table), 3), np.float32)
        for column, axis in enumerate("xyz"):
            sigmas_nm[:, column] = np.minimum(np.fmax(stated_nm(table, axis), 0), _WIDEST_SPOT_NM)
        named = pd.Categorical(table["channel"] if "channel" in table else np.ones(len(table), int))
        channels, order = np.maximum(named.codes, 0).astype(np.int32), _by_tile(positions_nm)
        points_nm, sigmas_nm = positions_nm.T.take(order, axis=1), sigmas_nm.take(order, axis=0)
        shown, blocks_nm = np.ones(len(table), bool), _blocks_nm(points_nm, sigmas_nm)
        rows = Rows(order, points_nm, sigmas_nm, channels[order], shown, blocks_nm)
        return cls(positions_nm, list(map(str, named.categories)), rows)

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """A column in the order of `rows`. For millions that takes longer than drawing them."""
        return values.take(self.rows.numbers)

    def only(self, shown: np.ndarray) -> "Points":
        """`shown` is in the table's order."""
        return self.only_arranged(self.arranged(shown))

    def only_arranged(self, shown: np.ndarray) -> "Points":
        return replace(self, rows=self.rows._replace(shown=shown))


def _finite_nm(values_nm: np.ndarray) -> np.ndarray:
    """Whatever is no number goes far away."""
    return np.fmin(np.fmax(values_nm, -_FARTHEST_NM), _FARTHEST_NM)


def _by_tile(positions_nm: np.ndarray) -> np.ndarray:
    if len(positions_nm) < _FEWEST_SORTED:
        return np.arange(len(positions_nm))
    tiles = np.zeros(len(positions_nm), np.uint16)
    for along_nm in positions_nm.T[1::-1]:
        sample_nm = along_nm[:: len(along_nm) // _FEWEST_SORTED]
        if len(sample_nm := sample_nm[abs(sample_nm) < _FARTHEST_NM]):
            low_nm, high_nm = np.percentile(sample_nm, [_STRAY_PERCENT, 100 - _STRAY_PERCENT])
            share = (_finite_nm(along_nm) - low_nm) / (high_nm - low_nm + 1)
            tiles = tiles * np.uint16(_TILES) + np.clip(share * _TILES, 0, _TILES - 1).astype(np.uint16)
    return np.argsort(tiles, kind="stable")


def _blocks_nm(points_nm: np.ndarray, sigmas_nm: np.ndarray) -> np.ndarray:
    starts = np.arange(0, len(sigmas_nm), BLOCK_ROWS)
    low_nm, high_nm = (
        _finite_nm(end.reduceat(points_nm[:2], starts, axis=1).T) for end in (np.fmin, np.fmax)
    )
    widest_nm = np.maximum.reduceat(sigmas_nm.ravel(), 3 * starts)
    radii_nm = np.hypot(*(high_nm - low_nm).T) / 2 + 1  # with room for rounding
    return np.ascontiguousarray(np.column_stack([(low_nm + high_nm) / 2, radii_nm, widest_nm]))
