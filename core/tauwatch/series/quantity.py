"""What a series of numbers measures."""

from dataclasses import dataclass

from tauwatch.errors import InputError
from tauwatch.series import units
from tauwatch.series.units import Kind, Unit

# Unix time in a float64 resolves a quarter of a microsecond, so faster samples have no stamps of their own.
SHORTEST_TAU0 = 1e-5
LONGEST_TAU0 = 1e8


@dataclass(frozen=True, slots=True)
class Quantity:
    kind: Kind
    tau0: float  # seconds between samples
    unit: Unit
    nominal_hz: float | None = None
    wrap: float | None = None  # seconds after which a phase reading starts over
    irregular: bool = False  # samples come at any times, and each takes one slot

    def __post_init__(self) -> None:
        units.check_unit(self.kind, self.unit, self.nominal_hz)
        if not 1e-18 <= self.tau0 <= 1e18:
            raise InputError(f"tau0 must be a positive number of seconds, not {self.tau0:g}")
        if self.wrap is not None and self.kind != "phase":
            raise InputError("wrap goes with phase, not with frequency")
        if self.wrap is not None and not 1e-18 <= self.wrap <= 1e18:
            raise InputError(f"wrap must be a positive number of seconds, not {self.wrap:g}")

    @classmethod
    def plain(cls, kind: Kind, tau0: float) -> "Quantity":
        """Phase in seconds, or frequency in whatever unit the result is wanted in."""
        try:
            seconds = float(tau0)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"tau0 must be a positive number of seconds, not {tau0!r:.60}") from None
        return cls(kind, seconds, "s" if kind == "phase" else "raw")
