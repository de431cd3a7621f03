"""Tables as CSV with ThunderSTORM's headers."""

from typing import TextIO

import numpy as np
import pandas as pd

HEADERS = {
    "frame": "frame",
    "x_nm": "x [nm]",
    "y_nm": "y [nm]",
    "z_nm": "z [nm]",
    "photons": "intensity [photon]",
    "background_photons": "offset [photon]",
    "crlb_z_nm": "uncertainty_z [nm]",
    "crlb_x_nm": "uncertainty_x [nm]",
    "crlb_y_nm": "uncertainty_y [nm]",
    "crlb_photons": "uncertainty_intensity [photon]",
    "chi2": "chi2",
    "flags": "flags",
    "channel": "channel",
}


def write_rows(file: TextIO, table: pd.DataFrame, first_id: int, spot_sigma_nm: float, header: bool) -> None:
    """ThunderSTORM skips rows that hold text, so channels go by number, from 1."""
    rows = table[list(HEADERS)].assign(channel=table["channel"].cat.codes + 1).rename(columns=HEADERS)
    rows.insert(0, "id", np.arange(first_id, first_id + len(rows)))
    # Picasso wants widths, which a tetrapod does not have; it gets the diffraction limit.
    rows.insert(5, "sigma1 [nm]", spot_sigma_nm)
    rows.insert(6, "sigma2 [nm]", spot_sigma_nm)
    rows.insert(9, "uncertainty_xy [nm]", np.sqrt((table["crlb_x_nm"] ** 2 + table["crlb_y_nm"] ** 2) / 2))
    rows.to_csv(file, header=header, index=False, float_format="%.3f", lineterminator="\n")
