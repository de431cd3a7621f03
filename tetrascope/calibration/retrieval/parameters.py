"""The quantities that a retrieval can vary, and their place in the optimizer's vector."""

from dataclasses import dataclass, field, replace

import numpy as np

from tetrascope.optics.pupil import Pupil

_PUPIL_TANGENTS = (
    "zernike_rad",
    "log_amplitude",
    "aperture_na",
    "mask_shift",
    "mask_rotation_rad",
    "mask_scale",
)
# Gaussian priors, (centre, width): wide enough to leave a measurable quantity alone, and there to hold
# the combinations that the data cannot tell apart. A centre of None is wherever the fit starts.
Priors = dict[str, tuple[float | None, float | np.ndarray]]
_PRIORS: Priors = {
    "zernike_rad": (0, 2),
    "log_amplitude": (0, 0.2),
    "aperture_na": (None, 0.05),
    "mask_shift": (0, 0.05),
    "mask_rotation_rad": (None, 0.3),
    "mask_scale": (1, 0.1),
    "focus_um": (None, 0.1),
    "z_scale": (1, 0.2),
    "blur_um2": (None, 0.01),
    "bead_xy_um": (None, 1),
    "shear": (0, 0.1),
    "chief_ray": (0, 0.1),
}
_HIGH_ORDER_WIDTH_RAD = 0.3  # beyond Noll 15, where aberrations are smaller
PAPER_MODES = 12  # Noll 4 to 15


@dataclass(frozen=True, eq=False)
class Model:
    """A pupil, and where a bead is."""

    pupil: Pupil
    bead_xy_um: np.ndarray = field(default_factory=lambda: np.zeros(2))  # from its box's centre
    shear: np.ndarray = field(default_factory=lambda: np.zeros(2))  # sideways travel for each µm of z

    def position_um(self, z_um: float) -> np.ndarray:
        return np.append(self.bead_xy_um + self.shear * z_um, z_um)

    def get(self, name: str) -> np.ndarray:
        return np.asarray(getattr(self if hasattr(self, name) else self.pupil, name), float)

    def having(self, **values: object) -> "Model":
        """A copy with fields of the model or of its pupil changed."""
        own: dict = {name: values.pop(name) for name in list(values) if hasattr(self, name)}
        return replace(self, pupil=replace(self.pupil, **values), **own)  # type: ignore[arg-type]

    def with_modes(self, name: str, count: int) -> "Model":
        return self.having(**{name: np.pad(self.get(name), (0, max(count - len(self.get(name)), 0)))})


class Layout:
    """The free fields of a model, as one vector."""

    def __init__(self, model: Model, free: set[str], priors: Priors | None = None) -> None:
        """`priors` replace some of the usual ones."""
        priors = priors or {}
        self.names = [name for name in _PRIORS if name in free and model.get(name).size]
        self.tangent_names = [*(name for name in self.names if name in _PUPIL_TANGENTS), "position"]
        ends = np.cumsum([0, *(model.get(name).size for name in self.names)])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(self.names)}
        self.owners = np.repeat(self.names, np.diff(ends))  # the field of each element
        self.prior_centre, self.prior_width = self.pack(model), np.empty(ends[-1])
        for name, where in self.slices.items():
            centre, self.prior_width[where] = priors.get(name, _PRIORS[name])
            if centre is not None:
                self.prior_centre[where] = centre
        if "zernike_rad" in self.slices.keys() - priors:
            self.prior_width[self.slices["zernike_rad"]][PAPER_MODES:] = _HIGH_ORDER_WIDTH_RAD
        self._tangents = sum(model.get(name).size for name in self.tangent_names[:-1])

    @classmethod
    def of(cls, model: Model, free: "set[str] | Layout") -> "Layout":
        return free if isinstance(free, Layout) else cls(model, free)

    def pack(self, model: Model) -> np.ndarray:
        return np.concatenate([model.get(name).ravel() for name in self.names])

    def unpack(self, vector: np.ndarray, like: Model) -> Model:
        values = {name: vector[where].reshape(like.get(name).shape) for name, where in self.slices.items()}
        return like.having(**{name: value if value.ndim else float(value) for name, value in values.items()})

    def prior(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The prior's loss and gradient."""
        distance = (vector - self.prior_centre) / self.prior_width
        return 0.5 * float(distance @ distance), distance / self.prior_width

    def chain(self, model: Model, z_um: float) -> np.ndarray:
        """d (pupil tangents, x, y, z, blur) / d vector, for one plane.

        The vector starts with the tangents.
        """
        n = self._tangents
        chain = np.zeros((n + 4, len(self.prior_width)))
        chain[:n, :n] = np.eye(n)
        defocus_um = z_um + model.pupil.focus_um
        entries = {  # name: (row, offset within the field, value)
            "bead_xy_um": [(0, 0, 1.0), (1, 1, 1.0)],
            "shear": [(0, 0, z_um), (1, 1, z_um)],
            "chief_ray": [(axis, axis, model.pupil.depth_um(z_um)) for axis in (0, 1)],
            "focus_um": [(0, 0, model.pupil.chief_ray[0]), (1, 0, model.pupil.chief_ray[1]), (2, 0, 1.0)],
            "z_scale": [(2, 0, defocus_um / model.pupil.z_scale)],
            "blur_um2": [(3, 0, 1.0)],
        }
        for name, where in self.slices.items():
            for row, offset, value in entries.get(name, []):
                chain[n + row, where.start + offset] = value
        return chain
