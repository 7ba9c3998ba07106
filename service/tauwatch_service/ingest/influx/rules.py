"""The config file's `[[influx]]` rules."""

import decimal
import fnmatch
import re

import pydantic
from pydantic import BaseModel, ConfigDict, Field

from tauwatch.errors import InputError
from tauwatch.series.ids import check_clock_id
from tauwatch.series.units import LARGEST_VALUE, Kind, Unit
from tauwatch.settings import settings_from
from tauwatch_service.ingest.influx.protocol import NUMBER

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_UNDECODED = re.compile(r"[\udc80-\udcff]")  # as `points` keeps bytes that are not UTF-8
# A string may hold the number, for a sender that would otherwise round it to a float.
_READING = re.compile(rf'({NUMBER})[iu]?|"({NUMBER})"')
# Twice the digits of a float. With no traps, an absurd exponent gives 0 or infinity.
_DECIMAL = decimal.Context(prec=34, traps=[])


class InfluxRule(BaseModel):
    """Makes one field of one measurement the samples of a clock."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    measurement: str = Field(min_length=1)
    field: str = Field(min_length=1)
    tags: dict[str, str] = {}  # shell patterns, all of which a point must fit
    clock: str  # each {name} stands for that tag's value
    kind: Kind
    unit: Unit | None = None
    nominal_hz: float | None = None
    tau0: float | None = None

    @pydantic.model_validator(mode="after")
    def _check(self) -> "InfluxRule":
        example = _PLACEHOLDER.sub("x", self.clock)
        if "{" in example or "}" in example:
            raise ValueError('braces in clock must enclose the name of a tag, as in "{host}-pps"')
        check_clock_id(example)
        if self.kind == "frequency" and self.unit is None and self.nominal_hz is None:
            raise ValueError("a frequency needs its unit, or nominal_hz if it is in hertz")
        settings_from(
            {"tau0": 1} | self.model_dump(include={"kind", "unit", "nominal_hz", "tau0"}, exclude_none=True)
        )
        return self

    @property
    def stored_unit(self) -> Unit | None:
        return "fractional" if self.nominal_hz else self.unit

    def fits(self, tags: dict[str, str]) -> bool:
        return all(
            name in tags and fnmatch.fnmatchcase(tags[name], pattern) for name, pattern in self.tags.items()
        )

    def clock_for(self, tags: dict[str, str]) -> str:
        try:
            clock = _PLACEHOLDER.sub(lambda name: tags[name[1]], self.clock)
        except KeyError as missing:
            raise InputError(
                f"there is no tag {missing} for clock {self.clock!r}; "
                "send it, or narrow the [[influx]] rule with tags"
            ) from None
        if _UNDECODED.search(clock):
            raise InputError(f"tags must be UTF-8, unlike those in {clock!r:.60}")
        check_clock_id(clock)
        return clock

    def value_of(self, written: str) -> float:
        """In `stored_unit`. Hertz lose their nominal value in decimal, before a float can drop digits."""
        if not (found := _READING.fullmatch(written)):
            raise InputError(f"field {self.field!r} must be a number, not {written!r:.60}")
        digits = found[1] or found[2]
        if self.nominal_hz:
            nominal = decimal.Decimal(repr(self.nominal_hz))
            value = float(
                _DECIMAL.divide(_DECIMAL.subtract(_DECIMAL.create_decimal(digits), nominal), nominal)
            )
        else:
            value = float(digits)
        if not abs(value) < (1 if self.stored_unit == "fractional" else LARGEST_VALUE):
            meant = (
                f"about {self.nominal_hz:g} Hz" if self.nominal_hz else f"{self.kind} ({self.unit or 's'})"
            )
            raise InputError(f"field {self.field!r} is {digits:.40}, which cannot be {meant}")
        return value
