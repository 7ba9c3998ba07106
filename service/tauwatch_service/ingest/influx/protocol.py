"""Reads line protocol, as InfluxData's "Line protocol reference" defines it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tauwatch.errors import InputError

NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
# Outside strings a backslash escapes only a separator, and is otherwise itself: Telegraf writes it so.
_MEASUREMENT = r"(?:[^\\, \n]++|\\[, ]?+)++"
_KEY = r"(?:[^\\,= \n]++|\\[,= ]?+)++"
# Clients leave line breaks in strings as they are, so a point can span lines.
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_VALUE = rf"(?:-?[0-9]++i|[0-9]++u|{NUMBER}|{_STRING}|true|True|TRUE|false|False|FALSE|[tTfF])(?![^, \t\r\n])"
_SERIES = rf"[ \t]*+({_MEASUREMENT})((?:,{_KEY}={_KEY})*+)"
_FIELDS = rf" ++({_KEY}={_VALUE}(?:,{_KEY}={_VALUE})*+)"
_END = r"[ \t\r]*+(?:\n|\Z)"

_LINE = re.compile(rf"(?:[ \t]*+#[^\n]*+)?{_END}|{_SERIES}{_FIELDS}(?: ++(-?[0-9]{{1,19}}))?{_END}")
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_FIELD = re.compile(rf"({_KEY})=({_VALUE}),?")
_MEASUREMENT_ESCAPE = re.compile(r"\\([, ])")
_KEY_ESCAPE = re.compile(r"\\([,= ])")
# What is wrong with a line that begins like this. The first that fits is taken.
_FAULTS = (
    (re.compile(r".*[\x00\udc80-\udcff]"), "a line must be UTF-8, not UTF-16 or a code page"),
    (re.compile(r".*\r"), "a line must end with a line feed, not a carriage return alone"),
    (
        re.compile(rf"{_SERIES}{_FIELDS} "),
        "only a whole number of up to 19 digits, the time, may follow the fields",
    ),
    (
        re.compile(rf"{_SERIES} ++[^ \r]"),
        'each field must be key=value, with a value such as 1.5e-9, 15i, 15u, true or "text"',
    ),
    (
        re.compile(rf"{_SERIES}[,=]"),
        "each tag must be key=value, with a backslash before any space, comma or =",
    ),
    (re.compile(""), "a line must be of the form measurement,tag=value field=value time"),
)


class Point(NamedTuple):
    """Tags and fields are taken apart only on demand, since most of a logger's points are no clock's."""

    measurement: str
    tag_set: str
    field_set: str
    stamp: int | None

    def tags(self) -> dict[str, str]:
        return {_plain(key): _plain(value) for key, value in _TAG.findall(self.tag_set)}

    def fields(self) -> dict[str, str]:
        """Each value as it was written, with its quotes or suffix."""
        return {_plain(key): value for key, value in _FIELD.findall(self.field_set)}


def points(body: bytes) -> Iterator[tuple[int, Point | InputError]]:
    """Each point, or what is wrong with it, after the number of the line on which it starts."""
    text, start, number = body.decode("utf-8-sig", "surrogateescape"), 0, 1
    while start < len(text):
        if found := _LINE.match(text, start):
            end = found.end()
            name, tags, fields, stamp = found.groups()
            if name:
                measurement = _plain(name, _MEASUREMENT_ESCAPE)
                yield number, Point(measurement, tags, fields, int(stamp) if stamp else None)
        else:
            end = text.find("\n", start) + 1 or len(text)
            yield number, _fault(text[start:end].rstrip())
        start, number = end, number + text.count("\n", start, end)


def _plain(name: str, escape: re.Pattern[str] = _KEY_ESCAPE) -> str:
    return escape.sub(r"\1", name) if "\\" in name else name


def _fault(line: str) -> InputError:
    cause = next(cause for beginning, cause in _FAULTS if beginning.match(line))
    return InputError(f"{cause}, unlike {line!r:.120}")
