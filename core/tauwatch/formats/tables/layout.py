"""Which of a table's columns hold the values, the times and the validity flags."""

import re
from dataclasses import dataclass
from itertools import pairwise

from tauwatch.errors import InputError
from tauwatch.formats.calendars import is_time_of_day
from tauwatch.formats.numerals import Notation, find_notation, is_numeral
from tauwatch.formats.options import ReadingOptions
from tauwatch.formats.tables import headings
from tauwatch.formats.tables.survey import NUMBER, STAMP, TEXT, Survey

# Times may repeat or be a little out of order, but this share of their steps goes one way.
_LEAST_ONE_WAY = 0.75


@dataclass(frozen=True, slots=True)
class Layout:
    value: int  # columns count from 0
    time: tuple[int, ...]  # none, one, or a date and a time of day
    valid: int | None
    notation: Notation


def find_layout(table: Survey, options: ReadingOptions) -> Layout:
    _refuse_mixed_clocks(table)
    _refuse_unheeded_words(table, options)
    value, time, valid = (
        _chosen(table, each) for each in (options.column, options.time_column, options.valid_column)
    )
    if time is not None and options.time_format == "none":
        raise InputError("--time-column does not go with --time-format none")
    numeric = [at for at, letter in enumerate(table.shape) if letter == NUMBER]
    cells = ((number, row[at]) for number, row in table.rows for at in numeric if at < len(row))
    notation = find_notation(cells, options.decimal, table.separator)
    if time is None and options.time_format != "none":
        time = _time_column(table, [at for at in numeric if at != valid], value, notation)
    if value is None:
        value = _value_column(table, [at for at in numeric if at not in (time, valid)])
    if value in (time, valid):
        raise InputError(
            f"column {value + 1} cannot hold both the values and the {'times' if value == time else 'flags'}"
        )
    return Layout(value, _with_time_of_day(table, time), valid, notation)


def _chosen(table: Survey, choice: str | None) -> int | None:
    if choice is None:
        return None
    wanted = str(choice).strip().casefold()
    if re.fullmatch("[0-9]{1,6}", wanted) and 1 <= int(wanted) <= len(table.shape):
        return int(wanted) - 1
    names = [name.casefold() for name in table.names]
    for spellings in (names, [re.split(r"\s*[(\[]", name)[0] for name in names]):
        if wanted and spellings.count(wanted) == 1:
            return spellings.index(wanted)
    raise InputError(
        f"there is no single column {choice!r:.40}; the columns are {_listed(table, list(range(len(names))))}"
    )


def _listed(table: Survey, columns: list[int]) -> str:
    shown = [f"{at + 1} ({table.names[at][:30]!r})" if table.names[at] else str(at + 1) for at in columns[:8]]
    return ", ".join(shown) + (" ..." if len(columns) > 8 else "")


def _time_column(table: Survey, numeric: list[int], value: int | None, notation: Notation) -> int | None:
    if STAMP in table.shape:
        stamps = [at for at, letter in enumerate(table.shape) if letter == STAMP]
        return min(stamps, key=lambda at: is_time_of_day(table.rows[0][1][at]))
    for at, name in enumerate(table.names):
        if table.shape[at] == TEXT and (headings.names_time(name) or (at == 0 and _has_digits(table))):
            return at
    if len(numeric) < 2:
        return None
    for names_it in (headings.names_time, headings.names_index):
        if named := [at for at in numeric if at != value and names_it(table.names[at])]:
            return named[0]
    first = numeric[0]
    if first == value or headings.kind_in(table.names[first]):
        return None
    if not _goes_one_way([row[first] for _, row in table.rows], notation):
        raise InputError(
            f"line {table.start}: column {first + 1} does not run like times; "
            "name the times with --time-column, or add --time-format none and --column"
        )
    return first


def _has_digits(table: Survey) -> bool:
    """Whether the first column looks like times in a spelling that is not known, which must not pass for labels."""
    return bool(re.search(r"\d:\d|^\d+[-/.]\d", table.rows[0][1][0]))


def _goes_one_way(cells: list[str], notation: Notation) -> bool:
    try:
        numbers = [float(notation.parse(cell)[0]) for cell in cells if is_numeral(cell)]
    except InputError:
        return True  # the line is reported when it is read
    steps = [after > before for before, after in pairwise(numbers) if after != before]
    return len(steps) < 8 or max(sum(steps), len(steps) - sum(steps)) >= _LEAST_ONE_WAY * len(steps)


def _value_column(table: Survey, candidates: list[int]) -> int:
    if len(candidates) > 1:
        names = table.names
        candidates = [at for at in candidates if not headings.names_index(names[at])] or candidates
    if not candidates:
        raise InputError(f"line {table.start}: there is no column of values beside the times")
    if len(candidates) > 1:
        raise InputError(
            f"line {table.start}: columns {_listed(table, candidates)} could each hold the values; choose one with --column"
        )
    return candidates[0]


def _with_time_of_day(table: Survey, time: int | None) -> tuple[int, ...]:
    if time is None:
        return ()
    row = table.rows[0][1]
    clocks = [at for at, cell in enumerate(row) if is_time_of_day(cell)]
    dates = [
        at for at, cell in enumerate(row[: len(table.shape)]) if table.shape[at] == STAMP and ":" not in cell
    ]
    if clocks and dates and time in clocks + dates:
        return (time, clocks[0]) if time in dates else (dates[0], time)
    return (time,)


def _refuse_mixed_clocks(table: Survey) -> None:
    for at, name in enumerate(table.names):
        if table.shape[at] == TEXT and headings.names_clocks(name):
            labels = {row[at] for _, row in table.rows if at < len(row)}
            if len(labels) > 1:
                raise InputError(
                    f"column {_listed(table, [at])} names several clocks; a table may hold the rows of only one"
                )


def _refuse_unheeded_words(table: Survey, options: ReadingOptions) -> None:
    """A zone after a time, or an angle's unit after a number, changes its meaning and is no mere remark."""
    number, row = table.rows[0]
    for before, word in zip(table.shape, row[1:], strict=False):
        if before == STAMP and re.fullmatch("[A-Z]{2,3}T", word) and word != "GMT" and not options.timezone:
            raise InputError(f"line {number}: the zone {word!r} is not known; name it with --timezone")
        if before == NUMBER and word.isalpha() and headings.has_foreign_unit(word) and not options.unit:
            raise InputError(
                f"line {number}: the unit {word[:40]!r} is not known; convert it, or give --unit"
            )
