"""A calibration put to work: camera frames in, corrected and registered table rows out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from tetrascope.calibration.channel_psf import ChannelPsf
from tetrascope.calibration.excess_noise import excess_noise_at
from tetrascope.calibration.field.coverage import Coverage
from tetrascope.calibration.record import CalibrationRecord
from tetrascope.calibration.validation.bias import Bias
from tetrascope.errors import InputError
from tetrascope.localization import FALSE_ALARMS_PER_FRAME
from tetrascope.localization.channels import channel_image, frame_position_px, origin_px, recropped
from tetrascope.localization.frames import FrameFitter
from tetrascope.localization.results import FIT, positions_nm, with_model_error
from tetrascope.localization.sequence import fit_run, rehearse
from tetrascope.roi import Origin
from tetrascope.settings import Camera, Channel

ROW = np.dtype([("frame", "i8"), *FIT.descr, ("channel", "i8")])
LEAST_FRAME_PX = 8  # one vector of the kernels


@dataclass(frozen=True, eq=False)
class ChannelLocalizer:
    view: Channel
    fitter: FrameFitter
    bias: Bias
    registration: np.ndarray
    model_error_nm: np.ndarray
    psf: ChannelPsf
    flags: int = 0  # set on every row
    corner_px: Origin = (0, 0)  # of the frames' image, in the calibrated one
    coverage: Coverage | None = None  # if it is known where the frames lie against the beads

    def corrected(self, fits: np.ndarray) -> np.ndarray:
        """The fitter's rows without the bias, and in the first channel's coordinates."""
        fits = with_model_error(self.bias.correct(fits), self.model_error_nm)
        if self.coverage:
            self.coverage.mark(fits, self.corner_px)
        moved_nm = positions_nm(fits) @ self.registration[:, :3].T + self.registration[:, 3]
        fits["x_nm"], fits["y_nm"], fits["z_nm"] = moved_nm.T
        fits["flags"] |= self.flags
        return fits

    def placed(
        self, view: Channel, corner_px: Origin, shape: tuple[int, ...], is_known: bool
    ) -> "ChannelLocalizer":
        """For frames of a shape, in which the image of `view` starts at `corner_px` of the calibrated one."""
        shape = channel_image(np.empty(shape, bool), view).shape
        if min(shape) < LEAST_FRAME_PX:
            raise InputError(f"Frames of {shape} pixels are too small; they need {LEAST_FRAME_PX} each way.")
        registration = self.registration.copy()
        registration[:, 3] += registration[:, :2] @ corner_px * self.fitter.spline.pixel_nm
        camera, grid = self.fitter.camera.under(corner_px, shape), self.psf.grid(corner_px, shape)
        return replace(
            self,
            view=view,
            fitter=replace(self.fitter, camera=camera, grid=grid),
            registration=registration,
            corner_px=corner_px,
            coverage=self.psf.channel.coverage if is_known or grid else None,
        )


@dataclass(frozen=True, eq=False)
class Localizer:
    channels: dict[str, ChannelLocalizer]

    @classmethod
    def of(
        cls,
        calibration: CalibrationRecord,
        focus_depth_um: float | None = None,
        false_alarms_per_frame: float = FALSE_ALARMS_PER_FRAME,
    ) -> "Localizer":
        false_alarms_per_frame = checked_false_alarms(false_alarms_per_frame)
        channels = {}
        for name, channel in calibration.channels.items():
            psf, registration = ChannelPsf.of(channel, focus_depth_um), channel.registration.copy()
            if focus_depth_um is not None:
                registration[2] = 0, 0, 1, 0  # each channel measures height from the same coverslip
            fitter = FrameFitter(
                psf.spline, channel.camera, channel.misfit, false_alarms_per_frame / len(calibration.channels)
            )
            channels[name] = ChannelLocalizer(
                calibration.settings.channels[name],
                fitter,
                psf.bias,
                registration,
                channel.model_error_nm,
                psf,
            )
        return cls(channels)

    def at_em_gain(self, calibrated: Camera, em_gain: float | None) -> "Localizer":
        """For frames taken at another EM gain than the calibration scan, where both are known."""
        if calibrated.em_gain is None or em_gain is None:
            return self
        if (ratio := max(em_gain, 1) / max(calibrated.em_gain, 1)) == 1:  # 0 and 1 both mean none
            return self
        channels = {}
        for name, channel in self.channels.items():
            camera = channel.fitter.camera
            camera = replace(
                camera,
                adu_per_photon=camera.adu_per_photon * ratio,
                excess_noise=excess_noise_at(calibrated, em_gain),
            )
            channels[name] = replace(channel, fitter=replace(channel.fitter, camera=camera))
        return Localizer(channels)

    def warm_up(self) -> None:
        """Build the tables and load the kernels now, so that the first live frame
        takes no longer than the rest.
        """
        for channel in self.channels.values():
            rehearse(channel.fitter)

    def placed(
        self, scan_shape: tuple[int, ...], shape: tuple[int, ...], shift_px: Origin, is_known: bool
    ) -> "Localizer":
        """For frames whose corner lies at `shift_px` of the calibration's scan. Rows count from it.

        Without `is_known` that shift is only assumed, and nothing is said of how far a row is from the beads.
        """
        channels = {
            name: channel.placed(
                *recropped(channel.view, scan_shape, shape, shift_px, is_known), shape, is_known
            )
            for name, channel in self.channels.items()
        }
        first = next(iter(self.channels.values()))
        view, corner_px = recropped(first.view, scan_shape, shape, shift_px, is_known)
        to_frame_px = origin_px(view) - corner_px - origin_px(first.view)
        for channel in channels.values():
            channel.registration[:2, 3] += to_frame_px * first.fitter.spline.pixel_nm
        return Localizer(channels)

    def fit(self, frames_adu: np.ndarray, first_number: int) -> np.ndarray:
        """ROW records for successive frames, `[frame, y, x]`, in order."""
        parts = []
        for index, channel in enumerate(self.channels.values()):
            fits = fit_run(channel.fitter, channel_image(frames_adu, channel.view))
            numbers = np.repeat(first_number + np.arange(len(fits)), [len(one) for one in fits])
            parts.append(as_rows(channel.corrected(np.concatenate(fits)), numbers, index))
        rows = np.concatenate(parts)
        return rows[np.argsort(rows["frame"], kind="stable")]

    def table(self, rows: Sequence[np.ndarray]) -> pd.DataFrame:
        table = pd.DataFrame(np.concatenate([np.zeros(0, ROW), *rows]))
        table["channel"] = pd.Categorical.from_codes(table["channel"], list(self.channels))
        return table

    def frame_positions_px(self, table: pd.DataFrame, frame_shape: tuple[int, ...]) -> np.ndarray:
        """Where on the camera's frame each row was seen, as (x, y): registration and orientation undone."""
        frame_px, table_nm = np.zeros((len(table), 2)), positions_nm(table)
        for name, channel in self.channels.items():
            rows, registration = (table["channel"] == name).to_numpy(), channel.registration
            own_nm = np.linalg.solve(registration[:, :3], (table_nm[rows] - registration[:, 3]).T).T
            own_px = own_nm[:, :2] / channel.fitter.spline.pixel_nm
            frame_px[rows] = frame_position_px(own_px, channel.view, frame_shape)
        return frame_px


def checked_false_alarms(per_frame: float) -> float:
    if not (isinstance(per_frame, Real) and 1e-12 <= per_frame <= 100):
        raise InputError(f"{per_frame} false alarms a frame is not usable. Give 1e-12 to 100.")
    return float(per_frame)


def as_rows(fits: np.ndarray, frame_numbers: np.ndarray | int, channel: int) -> np.ndarray:
    rows = np.empty(len(fits), ROW)
    rows[list(FIT.names or ())], rows["frame"], rows["channel"] = fits, frame_numbers, channel
    return rows
