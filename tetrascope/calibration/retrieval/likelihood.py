"""The Poisson likelihood of bead images (Eqs. 9 and 10), with its gradient and Fisher matrix.

Each plane's photons and background enter linearly. They are solved for at every evaluation, so that
the optimizers see the pupil and the bead's position only.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tetrascope.calibration.retrieval.brightness import PlaneFit, fit_plane
from tetrascope.calibration.retrieval.parameters import Layout, Model
from tetrascope.optics.imaging import Imager, Sensor, View
from tetrascope.parallel import thread_map
from tetrascope.psf.noise import neighbour_products
from tetrascope.psf.spline import bin_pixels

_BIN_BLURS = 1.2  # a binned pixel is about as wide as the blur, so little is lost
_MOST_BINNING = 8  # boxes are multiples of eight pixels
_USABLE_SHARE = 0.7  # of a binned pixel's parts; with fewer it is left out


@dataclass(frozen=True, eq=False)
class Planes:
    """Square images of a bead, `[plane, y, x]`."""

    photons: np.ndarray  # the mean of a plane's frames, plus the floor
    weight: np.ndarray  # frames over the excess noise factor; 0 for pixels left out
    floor: np.ndarray  # read noise, as photons
    z_um: np.ndarray

    def __len__(self) -> int:
        return len(self.z_um)

    def __getitem__(self, which: np.ndarray | slice) -> "Planes":
        return Planes(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Derivatives:
    loss: float
    scores: np.ndarray  # d loss / d parameter, `[plane, parameter]`
    fisher: np.ndarray


@dataclass(frozen=True, eq=False)
class Likelihood:
    planes: Planes
    sensor: Sensor
    samples: int  # across the pupil

    def subset(self, which: np.ndarray | slice) -> "Likelihood":
        return replace(self, planes=self.planes[which])

    def coarse(self, blur_um: float, samples: int) -> "Likelihood":
        """The same problem on blurred, binned images: cheaper, and with fewer false minima."""
        factor = int(
            np.clip(2 ** round(np.log2(_BIN_BLURS * blur_um / self.sensor.pixel_um)), 1, _MOST_BINNING)
        )

        def reduced(images: np.ndarray) -> np.ndarray:
            sigma_px = blur_um / self.sensor.pixel_um
            return bin_pixels(
                ndimage.gaussian_filter(images, (0, sigma_px, sigma_px), mode="nearest"), factor
            )

        full = self.planes.weight.max(axis=(1, 2), keepdims=True)
        weight = full * (reduced(self.planes.weight) > _USABLE_SHARE * factor**2 * full)
        planes = replace(
            self.planes, photons=reduced(self.planes.photons), weight=weight, floor=reduced(self.planes.floor)
        )
        return Likelihood(
            planes, Sensor(self.sensor.size // factor, self.sensor.pixel_um * factor, 1, blur_um), samples
        )

    def imager(self, model: Model) -> Imager:
        return Imager(model.pupil, self.sensor, self.samples)

    def fits(self, model: Model) -> list[PlaneFit]:
        imager = self.imager(model)
        return thread_map(lambda k: self._view_and_fit(imager, model, k)[1], range(len(self.planes)))

    def loss(self, model: Model) -> float:
        """Half the deviance: Eq. 10 less its value for a perfect model."""
        return sum(fit.loss for fit in self.fits(model))

    def dispersion(self, loss: float) -> float:
        """How many times the misfit exceeds the noise. Evidence is discounted by it."""
        return max(2 * loss / max(int(np.count_nonzero(self.planes.weight)), 1), 1.0)

    def adjoints(
        self, model: Model, with_blur: bool = True
    ) -> tuple[Imager, list[PlaneFit], np.ndarray, np.ndarray]:
        """The imager, and each plane's fit, `View.adjoint` of the loss, and d loss / d blur."""
        imager = self.imager(model)

        def of_plane(k: int) -> tuple[PlaneFit, np.ndarray, float]:
            view, fit = self._view_and_fit(imager, model, k)
            by_image = (-fit.photons * fit.residual * fit.inverse_variance).reshape(view.image.shape)
            return fit, view.adjoint(by_image), np.vdot(by_image, view.by_blur()) if with_blur else 0.0

        fits, adjoints, by_blur = zip(*thread_map(of_plane, range(len(self.planes))), strict=True)
        return imager, list(fits), np.array(adjoints), np.array(by_blur)

    def gradient(self, model: Model, layout: Layout) -> tuple[float, np.ndarray]:
        """The loss and each plane's scores."""
        fits, scores = self.scored_fits(model, layout)
        return sum(fit.loss for fit in fits), scores

    def scored_fits(self, model: Model, layout: Layout) -> tuple[list[PlaneFit], np.ndarray]:
        """Each plane's fit and scores, for two transforms a plane however many parameters there are."""
        imager, fits, adjoints, by_blur = self.adjoints(model)
        tangents = imager.tangents(layout.tangent_names).swapaxes(0, 1)
        by_tangent = (adjoints.reshape(len(adjoints), -1) @ tangents.reshape(len(tangents), -1).T).real
        direct = np.column_stack([by_tangent, by_blur])
        chains = (layout.chain(model, z_um) for z_um in self.planes.z_um)
        return fits, np.array([row @ chain for row, chain in zip(direct, chains, strict=True)])

    def derivatives(self, model: Model, layout: Layout) -> Derivatives:
        imager = self.imager(model)
        tangents = imager.tangents(layout.tangent_names)

        def of_plane(k: int) -> tuple[float, np.ndarray, np.ndarray]:
            view, fit = self._view_and_fit(imager, model, k)
            images = np.concatenate([view.derivatives(tangents), view.by_blur()[None]]).reshape(
                -1, fit.mean.size
            )
            whitened = np.concatenate([fit.photons * images, fit.basis]) * np.sqrt(fit.inverse_variance)
            gram, n = _gram(whitened), len(images)
            fisher = gram[:n, :n] - gram[:n, n:] @ _solve(gram[n:, n:], gram[n:, :n])  # less the linear part
            score = -whitened[:n] @ (fit.residual * np.sqrt(fit.inverse_variance))
            chain = layout.chain(model, self.planes.z_um[k])
            return fit.loss, score @ chain, chain.T @ fisher @ chain

        losses, scores, fishers = zip(*thread_map(of_plane, range(len(self.planes))), strict=True)
        return Derivatives(sum(losses), np.array(scores), np.sum(fishers, axis=0))

    def _view_and_fit(self, imager: Imager, model: Model, k: int) -> tuple[View, PlaneFit]:
        view = View(imager, model.position_um(self.planes.z_um[k]))
        return view, fit_plane(
            view.image, self.planes.photons[k], self.planes.weight[k], self.planes.floor[k]
        )


def _gram(rows: np.ndarray) -> np.ndarray:
    rows = rows.astype(float)  # a Fisher matrix with nearly equivalent parameters needs the precision
    return rows @ rows.T


def _solve(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(gram + np.diag(1e-12 * gram.diagonal() + 1e-30), right)


def misfit(fits: list[PlaneFit]) -> float:
    """The RMS error of the model's images beyond the noise, relative to the bead's own signal."""
    error = signal = 0.0
    for fit in fits:
        used, side = fit.inverse_variance > 0, round(fit.image.size**0.5)
        error += neighbour_products((used * fit.residual).reshape(side, side))
        signal += neighbour_products((used * (fit.signal + fit.residual)).reshape(side, side))
    return float(np.sqrt(min(max(error, 0) / signal, 1))) if signal > 0 else 1.0


def correlation(fits: list[PlaneFit]) -> float:
    """Pearson's correlation of measured and model images, averaged over planes."""
    values = []
    for fit in fits:
        pair = np.array([fit.mean, fit.mean + fit.residual])[:, fit.inverse_variance > 0]
        values.append(np.corrcoef(pair)[0, 1] if pair.size and np.ptp(pair, axis=1).all() else 0.0)
    return float(np.mean(values))
