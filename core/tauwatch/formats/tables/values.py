"""What a table's values measure, and from their cells to seconds or fractional frequency."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal

from tauwatch.errors import InputError
from tauwatch.formats.block import Reading
from tauwatch.formats.numerals import UNIT, Notation, WrittenUnit, is_missing, is_numeral, unit_named
from tauwatch.formats.tables import headings
from tauwatch.series.units import LARGEST_VALUE, Kind, check_unit, default_unit

# SCPI instruments print 9.91e37 for "not a number" and 9.9e37, of either sign, for an overload.
NO_READING = (9.89e37, 1.001e38)
# More digits than any counter prints, and untouched by the caller's own decimal context.
_EXACT = Context(prec=60)
# A reading this far off is an offset in hertz, or has the wrong nominal frequency.
_FARTHEST_FROM_NOMINAL = 0.5
_RAW = WrittenUnit("raw", "frequency")
_STATED_UNIT = re.compile(rf"\bunits?\s*[:=]\s*({UNIT})\s*$", re.I)


@dataclass(frozen=True, slots=True)
class ValueColumn:
    unit: WrittenUnit  # of cells that state none
    notation: Notation
    nominal: Decimal | None  # hertz

    @property
    def is_raw(self) -> bool:
        return self.unit == _RAW

    @property
    def limit(self) -> float:
        """Every value is smaller in magnitude."""
        return 1.0 if self.unit.kind == "frequency" and not self.is_raw else LARGEST_VALUE

    def parse(self, cell: str) -> float:
        if is_missing(cell):
            return math.nan
        text, suffix = self.notation.parse(cell)
        number, unit = float(text), suffix or self.unit
        if NO_READING[0] <= abs(number) <= NO_READING[1]:
            return math.nan
        if not self.is_raw and (unit.kind, unit.is_hertz) != (self.unit.kind, self.unit.is_hertz):
            raise InputError(f"{cell[:40]!r} is in {unit.name}, but the column is in {self.unit.name}")
        if self.nominal is not None:
            return self._from_hertz(Decimal(text).scaleb(unit.power, _EXACT), self.nominal, cell)
        value = number * 10.0**unit.power
        if abs(value) >= LARGEST_VALUE:
            raise InputError(f"{cell[:40]!r} is too large for a reading")
        if abs(value) >= self.limit:
            raise InputError(
                f'"{cell[:40]}" is too large for a fractional frequency; '
                f"for readings in hertz add --nominal-hz {_round_frequency(value)}"
            )
        return value

    @staticmethod
    def _from_hertz(hertz: Decimal, nominal: Decimal, cell: str) -> float:
        value = float(_EXACT.divide(_EXACT.subtract(hertz, nominal), nominal))
        if abs(value) >= _FARTHEST_FROM_NOMINAL:
            raise InputError(f"{cell[:40]!r} is far from the --nominal-hz of {float(nominal):.15g}")
        return value


def _round_frequency(hertz: float) -> str:
    power = 3 * (int(f"{hertz:.4e}".partition("e")[2]) // 3)
    return f"{abs(hertz) / 10**power:.5g}" + (f"e{power}" if power else "")


def value_column(
    cells: Sequence[str], heading: str, above: Sequence[str], notation: Notation, reading: Reading
) -> ValueColumn:
    """From the options, or else from what the file says in words. The numbers have no say."""
    options = reading.options
    written = headings.unit_in(heading) or _suffix(cells) or _unit_above(above)
    if options.unit is None and headings.has_foreign_unit(heading):
        raise InputError(
            f"the unit of column {heading[:40]!r} is not one that is known; convert it, or give --unit"
        )
    kind = _kind(written, heading, reading)
    if options.unit:
        unit = unit_named(options.unit) or _RAW
        if written and written != unit and unit != _RAW and not _suffix(cells):
            reading.warn(f"the file says {written.name}, but it is read in {unit.name} as --unit says")
    elif written and written.kind != kind:
        raise InputError(
            f"the values are in {written.name}, which is no unit of {kind}; check --kind, or give --unit"
        )
    else:
        unit = written or unit_named(default_unit(kind, options.nominal_hz)) or _RAW
    return ValueColumn(unit, notation, _nominal(unit, options.nominal_hz))


def _kind(written: WrittenUnit | None, heading: str, reading: Reading) -> Kind:
    stated, said = reading.options.stated_kind, written.kind if written else headings.kind_in(heading)
    if stated and not written and said not in (None, stated) and reading.options.unit != "raw":
        reading.warn(f"column {heading[:40]!r} is read as {stated}, as the options say")
    kind = stated or said or reading.usual_kind
    if kind is None:
        raise InputError(
            "the file does not say whether it holds phase or frequency; add --kind phase or --kind frequency"
        )
    return kind


def _suffix(cells: Sequence[str]) -> WrittenUnit | None:
    found = (re.search(rf"{UNIT}$", cell, re.I) for cell in cells if cell[-1:].isalpha() and is_numeral(cell))
    return next((unit_named(each[0]) for each in found if each), None)


def _unit_above(lines: Sequence[str]) -> WrittenUnit | None:
    units = {unit_named(found[1]) for line in lines if (found := _STATED_UNIT.search(line))}
    return units.pop() if len(units) == 1 else None


def _nominal(unit: WrittenUnit, nominal_hz: float | None) -> Decimal | None:
    if unit.is_hertz != (nominal_hz is not None):
        raise InputError(
            f"--nominal-hz goes with readings in hertz, not in {unit.name}"
            if nominal_hz
            else f"readings in {unit.name} need --nominal-hz, the frequency that they should have"
        )
    if nominal_hz is None:
        return None
    check_unit("frequency", "hz", nominal_hz)
    return Decimal(str(nominal_hz))  # the shortest spelling, which is the one the user typed
