"""What a column's heading says of it."""

import re

from tauwatch.formats.numerals import WrittenUnit, unit_named
from tauwatch.series.units import Kind

_INDEX = {"index", "idx", "n", "i", "no", "nr", "sample", "row", "seq"}
_TIME = {
    *("t", "ts", "time", "timestamp", "stamp", "timetag", "date", "datetime", "epoch", "unix", "unixtime"),
    *("utc", "mjd", "jd", "elapsed", "uptime", "zeit", "zeitstempel", "datum", "temps", "tiempo", "fecha"),
}
_PHASE = {"phase", "fase", "tie", "te"}
_AFTER_TIME = {"error", "offset", "interval", "difference", "diff", "deviation"}
_LABEL = {"clock", "name", "id", "host", "source", "channel", "sat", "satellite", "prn", "device"}
_ANGLES = {"rad", "radians", "deg", "degrees", "cycles", "ui"}
_SECONDS = {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "d": 86400.0, "days": 86400.0}


def words(heading: str) -> list[str]:
    return [
        word.lower() for word in re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))
    ]


def unit_in(heading: str) -> WrittenUnit | None:
    """As in "Phase (ns)", "offset_ns" or "f / MHz"."""
    if re.search(r"\b(s/s|hz/hz)\b", heading, re.I):
        return unit_named("fractional")
    heading = re.sub(r"\b[\d.]+ ?[^\W\d]+|'s\b", "", heading)  # "Ann's 10 MHz source" states no unit
    found = [
        unit for word in re.findall(r"[^\W\d_]+", heading) + words(heading) if (unit := unit_named(word))
    ]
    return found[0] if found else None


def has_foreign_unit(heading: str) -> bool:
    """Whether it states an angle, a rate or a factor, which would be misread as the plain unit."""
    rate = re.search(r"\b(?:[munp]s|hz|pp[mb])/(?:s|d|day|h)\b|\b1e-?\d|10\^", heading, re.I)
    return bool(rate or _ANGLES.intersection(words(heading)) or "°" in heading)


def kind_in(heading: str) -> Kind | None:
    said = words(heading)
    if any(word.startswith(("freq", "fréq", "frecuencia")) for word in said):
        return "frequency"
    return (
        "phase" if _PHASE.intersection(said) or ("time" in said and _AFTER_TIME.intersection(said)) else None
    )


def names_time(heading: str) -> bool:
    said = words(heading)
    return said in (["seconds"], ["days"], ["hours"]) or (
        bool(_TIME.intersection(said)) and not kind_in(heading)
    )


def names_index(heading: str) -> bool:
    said = words(heading)
    return bool(said) and said[0] in _INDEX and _INDEX.union(["number"]).issuperset(said)


def names_clocks(heading: str) -> bool:
    return bool(words(heading)) and _LABEL.issuperset(words(heading))


def seconds_in(heading: str) -> float | None:
    """Seconds in one unit of a column of times, if its heading states the unit."""
    unit = unit_in(heading)
    if unit and unit.kind == "phase":
        return 10.0**unit.power
    return next((_SECONDS[word] for word in words(heading) if word in _SECONDS), None)
