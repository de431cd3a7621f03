"""What calibrating gives: all channels and the verdict. The public Calibration adds the files."""

from dataclasses import dataclass, field

from tetrascope.calibration.channel import ChannelCalibration
from tetrascope.calibration.findings import Finding, Verdict, verdict_of
from tetrascope.calibration.molecule_precision import molecule_precisions
from tetrascope.roi import Roi
from tetrascope.settings import Settings, described_settings

PROVENANCE = "provenance"  # in `acquisition`


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationRecord:
    """A rig's retrieved PSFs, their bias corrections, and whether to trust them."""

    settings: Settings
    channels: dict[str, ChannelCalibration]
    middle_stage_um: float = 0.0  # the stage's position at z = 0
    acquisition: dict = field(default_factory=dict)  # exposure_ms and so on, where the scan recorded them
    rois: tuple[Roi, ...] = ()  # of each scan. Places count from the first; format 1 kept none

    @property
    def provenance(self) -> dict:
        """When it was `made`, by which `version`, and from which `scans`, `rig` and `refinements`.

        It is empty for a calibration from before these were recorded.

        Examples
        --------
        >>> from tetrascope import demo
        >>> demo.calibration().provenance["rig"]
        'simulated'
        """
        return self.acquisition.get(PROVENANCE, {})

    @property
    def varies_over_field(self) -> bool:
        """Whether the PSF depends on the place, so that frames need their origin on the sensor.

        Examples
        --------
        >>> from tetrascope import demo
        >>> demo.calibration().varies_over_field
        False
        """
        return any(channel.field is not None for channel in self.channels.values())

    @property
    def findings(self) -> list[tuple[str, Finding]]:
        """Each channel's name and finding, failures first."""
        found = [(name, finding) for name, channel in self.channels.items() for finding in channel.findings]
        return sorted(found, key=lambda pair: pair[1].level != "fail")

    @property
    def verdict(self) -> Verdict:
        """Whether to trust it: "pass"; "warn", usable with care; or "fail". See `reasons`.

        Examples
        --------
        >>> from tetrascope import demo
        >>> demo.calibration().verdict
        'pass'
        """
        return verdict_of(finding for _, finding in self.findings)

    @property
    def reasons(self) -> list[str]:
        """Why the verdict is not "pass", in sentences that say what to do next; failures first.

        Each ends with its code on the manual's Troubleshooting page.

        Examples
        --------
        >>> from tetrascope import demo
        >>> demo.calibration().reasons
        []
        """
        return [
            f"{name}: {finding}" if len(self.channels) > 1 else str(finding)
            for name, finding in self.findings
        ]

    @property
    def z_range_nm(self) -> tuple[float, float]:
        """The lowest and highest calibrated z of the first channel, in nm from the scan's middle.

        Examples
        --------
        >>> from tetrascope import demo
        >>> [round(z_nm, -2) for z_nm in demo.calibration().z_range_nm]
        [-1200.0, 1200.0]
        """
        return next(iter(self.channels.values())).spline.z_range_nm

    def summary(self) -> dict:
        """The calibration's figures, for people and scripts.

        Returns
        -------
        dict
            The content of summary.json. A key that holds a quantity ends in its unit.

        Examples
        --------
        >>> from tetrascope import demo
        >>> demo.calibration().summary()["channels"]["red"]["model"]
        'paper'
        """
        return {
            "verdict": self.verdict,
            "reasons": self.reasons,
            "findings": [{"channel": name, **vars(finding)} for name, finding in self.findings],
            "simulated": bool(self.acquisition.get("simulated")),
            "focus_direction": self.settings.stage.focus_direction,
            "middle_stage_um": self.middle_stage_um,
            "origins_px": [roi.origin_px and list(roi.origin_px) for roi in self.rois],
            "provenance": self.provenance or None,
            "settings": described_settings(self.settings),
            "channels": {
                name: channel.summary()
                | {"molecule_precision": [one.summary() for one in molecule_precisions(channel)]}
                for name, channel in self.channels.items()
            },
        }

    def __repr__(self) -> str:
        return f"<Calibration: {self.verdict}, channels {', '.join(self.channels)}>"
