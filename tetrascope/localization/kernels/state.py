"""What the kernels know of a frame while they fit it.

Losses are χ², that is twice a log-likelihood ratio, with the camera's excess noise allowed for.
"""

from typing import NamedTuple

import numpy as np

LEVELS = 6  # of the background's pyramid; the last has a sample every 64 pixels
LAYERS = 5  # of an emitter's patch
ENVELOPE = 4  # the layer after the four derivatives: what the background takes up of one photon's image
GROUP = 4  # the most emitters that are fitted together
BRIGHT_CLASS = 2  # from this size of window on, a few per cent of the photons stand out of the noise
NEIGHBOURS = 96  # the most that one emitter keeps track of

EMITTER = np.dtype(
    [
        ("parameters", "f8", 4),  # x, y, z, photons
        ("drawn", "f8", 4),  # the parameters when it was last rendered
        ("anchor", "f8", 4),  # the parameters when its window was cut
        *[(name, "i8") for name in ("top", "left", "height", "width")],
        ("blend", "f8", (3, 2)),  # of the nodes' PSFs, at the anchor
        ("size_class", "i8"),  # of the window: brighter emitters get wider ones
        ("next_in_cell", "i8"),
        ("uptake", "f8", LEVELS),  # the share of each pyramid level of its image that the background follows
        ("clutter", "f8"),  # the variance of the residual under it, over that of the noise
        ("fisher", "f8", (4, 4)),  # for one photon; kept while `has_fisher`
        ("information", "f8", 4),  # the diagonal of its Fisher matrix
        ("unrest", "f8"),  # the χ² that a refit might gain
        ("change", "f8"),  # the χ² gained in and around it since it was last reviewed
        ("evidence", "f8"),  # the χ² that its removal would cost, were all else to stay
        ("survival", "f8"),  # the share of that which remains once its group has been refitted
        ("sharpness", "f8"),  # its photons by the finest detail of its image, over its photons
        ("fine_share", "f8"),  # of its evidence that lies in that detail
        ("sharp_share", "f8"),  # of its evidence that holds if its light may be a blur of the background
        ("widening", "f8", 2),  # the signal-to-noise with which the residual widens it, and the angle in rad
        ("shadow", "f8"),  # the evidence that the model's errors on brighter neighbours could give it
        ("other_evidence", "f8"),  # of its neighbours, in proportion as their windows lie in its own
        ("strength", "f8"),  # its evidence net of group, blur, shadow and clutter
        ("least_strength", "f8"),  # below which it is removed
        ("margin", "f8"),  # the χ² by which it beats the best other place for its light
        ("support", "f8"),  # the χ² that neighbouring frames add for this place
        ("variance", "f8", 4),
        ("pair_variance", "f8", 4),  # from the chance that it is the brighter of two
        ("overlap", "f8"),  # the sum of its couplings
        ("crowding", "f8"),  # the largest factor by which neighbours raise a position's variance
        *[(name, "f8") for name in ("pearson", "pixels", "light")],  # sums over its window's usable pixels
        *[(name, "?") for name in ("alive", "converged", "grouped", "judged", "has_fisher")],
    ],
    align=True,
)

WORK = np.dtype(
    [
        ("members", "i8", GROUP),
        ("fisher", "f8", (4 * GROUP, 4 * GROUP)),
        ("inverse", "f8", (4 * GROUP, 4 * GROUP)),
        ("score", "f8", 4 * GROUP),
        ("step", "f8", 4 * GROUP),
        ("before_step", "f8", (GROUP, 4)),
        ("before_trial", "f8", (GROUP, 4)),
        ("starts", "f8", (3, 4)),
        ("neighbour_count", "i8"),
        ("neighbours", "i8", NEIGHBOURS),
        ("couplings", "f8", NEIGHBOURS),  # the share of each neighbour's image that the emitter can imitate
    ],
    align=True,
)


class State(NamedTuple):
    emitters: np.ndarray  # EMITTER; dead ones are free slots
    patches: np.ndarray  # one for each slot
    work: np.ndarray  # one WORK
    rows: np.ndarray  # for `render`
    cells: np.ndarray  # the first emitter in each square of the frame, as wide as the widest window
    data: np.ndarray  # photons, the camera's floor included
    usable: np.ndarray  # 1 / excess noise, or 0
    residual: np.ndarray  # data - light - background
    weight: np.ndarray  # 1 / variance, or 0
    excess_noise: float
    lowest: float  # no mean is taken to be lower
    misfit: float  # the share of an emitter's image that the model may have wrong
    table: np.ndarray  # see `render`
    lattice: np.ndarray
    envelopes: np.ndarray  # see localization.templates
    reach_px: np.ndarray
