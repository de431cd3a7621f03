import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd

import tetrascope
from tetrascope.experiment.gauge import ResolutionGauge


def test_the_live_resolution_is_corrected_for_drift():
    """Sites seen to 10 nm would be smeared over 300 nm."""
    rng, frames = np.random.default_rng(0), np.repeat(np.arange(1, 401), 15)
    seen_nm = rng.normal(rng.choice(rng.uniform(0, 5000, (300, 3)), len(frames)), 10) + 0.75 * frames[:, None]
    table = pd.DataFrame(seen_nm, columns=["x_nm", "y_nm", "z_nm"]).assign(
        frame=frames, crlb_x_nm=10.0, crlb_y_nm=10.0, crlb_z_nm=10.0
    )
    gauge = ResolutionGauge(SimpleNamespace(table=pd.concat), threading.Event())
    found_nm = gauge.add(table)
    gauge.close()
    assert found_nm < 60
    assert not tetrascope.resolution(table).lateral_nm < 100
