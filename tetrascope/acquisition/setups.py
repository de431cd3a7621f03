"""What a channel, or an event of a sequence, asks of the devices."""

from dataclasses import dataclass, field

Property = tuple[str, str]  # a device's label and a property's name


@dataclass(frozen=True)
class Setup:
    """What it leaves out stays as the rig has it."""

    exposure_ms: float | None = None
    em_gain: float | None = None
    camera: dict[str, str] = field(default_factory=dict)  # its other properties
    shutter: str | None = None  # in place of the rig's
    gates: dict[str, bool] = field(default_factory=dict)  # further shutters, and whether frames open them
    lit: dict[str, bool] = field(default_factory=dict)  # by laser
    powers: dict[str, float] = field(default_factory=dict)  # by laser
    others: dict[Property, str] = field(default_factory=dict)  # in the order in which they are set

    def __or__(self, later: "Setup") -> "Setup":
        return Setup(
            self.exposure_ms if later.exposure_ms is None else later.exposure_ms,
            self.em_gain if later.em_gain is None else later.em_gain,
            self.camera | later.camera,
            later.shutter or self.shutter,
            self.gates | later.gates,
            self.lit | later.lit,
            self.powers | later.powers,
            {key: value for key, value in self.others.items() if key not in later.others} | later.others,
        )

    @property
    def light_path(self) -> set[str]:
        """The names of what it sets that could tell one colour from another."""
        properties = {f"{name} of {label}" for label, name in self.others}
        return {*properties, *self.gates, *self.lit, *(["the shutter"] if self.shutter else [])}


UNCHANGED = Setup()
