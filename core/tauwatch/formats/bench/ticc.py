"""The TAPR TICC's serial output, in each of its modes.

A time stamp has more digits than a float, so whole periods are taken off it in decimal. What is left
keeps the counter's sign: positive is a pulse that came late.
"""

import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal

from tauwatch.errors import InputError
from tauwatch.formats.block import Block, Chunk, Reading
from tauwatch.formats.logs import BadLineError, Sample, Source, read_log
from tauwatch.formats.uptime import Uptime

# Debug mode puts the chip's registers and the time of flight first. TimeLab mode explains chC after it.
_READING = re.compile(
    r"(?:(?:\d+\s+){5,6}-?[\d.]+\s+)?(?P<seconds>-?\d{1,12}\.\d{1,15})\s+"
    r"(?:(?P<channel>ch[A-Z])(?:\s+\(.*\))?|TI\((?P<start>[A-Z])->(?P<stop>[A-Z])\))"
)
_BANNER = re.compile(r"(?:#\s*)?TAPR TICC Timestamping Counter")
_MODE = re.compile(r"#\s*(?P<mode>period|timestamp|time1)(?: \(seconds| chA| time2)", re.IGNORECASE)
# Lines looked at to recognise the output. The start-up screen is about half as long.
_FIRST_LINES = 80
# Share of a second by which pulses may miss whole seconds and still be taken for 1 PPS.
_PPS_TOLERANCE = Decimal("0.01")
# A longer or shorter period, as a share of the nominal one, spans a missed or a stray pulse.
_PERIOD_TOLERANCE = Decimal("0.25")
# The first period is counted from the counter's start, so only this many misfits show a wrong tau0.
_MOST_FIRST_MISFITS = 3
# Stamps that fall by a power of ten, less at most this share of it, have wrapped and not restarted.
_WRAP_GAP = Decimal("0.1")


def recognises(head: str) -> bool:
    lines = [line.strip() for line in head.split("\n", _FIRST_LINES)[:_FIRST_LINES]]
    if any(map(_READING.fullmatch, lines)):
        return True
    # A live stream may have sent only its start-up screen. Readings without labels are a table.
    return any(map(_BANNER.match, lines)) and not any(line[:1].isdigit() for line in lines)


def read(chunks: Iterator[Chunk], reading: Reading) -> Iterator[Block]:
    return read_log(chunks, reading, _Counter(reading).parse, ids=r"^(ch[A-Z]|TI-[A-Z]{2})$")


class _Counter:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        # Periods look like stamps, so only the heading or the user can tell.
        self._gives_periods = reading.options.stated_kind == "frequency"
        self._channels: dict[tuple[str, bool], _Stamps | _Periods] = {}
        self._in_start_up = True

    def parse(self, line: str) -> Sample | None:
        if (row := _READING.fullmatch(line)) is None:
            self._take_text(line)
            return None
        self._in_start_up = False
        if not row["channel"]:
            return Source(f"TI-{row['start']}{row['stop']}", "elapsed"), None, float(row["seconds"])
        key = row["channel"], self._gives_periods
        if key not in self._channels:
            tau0, warn = self._reading.options.tau0, self._reading.warn
            self._channels[key] = (
                _Periods(key[0], tau0) if self._gives_periods else _Stamps(key[0], tau0, warn)
            )
        return self._channels[key].sample(Decimal(row["seconds"]))

    def _take_text(self, line: str) -> None:
        if _BANNER.match(line):
            self._in_start_up = True
        elif mode := _MODE.match(line):
            self._gives_periods = mode["mode"].lower() == "period"
        elif not line.startswith("#") and (line[0] in "-0123456789" or not self._in_start_up):
            raise BadLineError(f"{line[:60]!r} is no reading of a TICC")


class _Stamps:
    """One channel's time stamps as phase. Each pulse takes the slot nearest it, counted from the last."""

    def __init__(self, channel: str, tau0: float | None, warn: Callable[[str], None]) -> None:
        self._source, self._times = Source(channel, "elapsed"), Uptime(channel, warn)
        self._period, self._is_settled = Decimal(str(tau0 or 1)), tau0 is not None
        self._last: Decimal | None = None
        self._due = Decimal(0)  # when the last pulse was due, a whole number of periods
        self._wrapped = Decimal(0)  # seconds that the counter has dropped from its stamps

    def sample(self, written: Decimal) -> Sample:
        stamp = self._unwrapped(written)
        if self._last is None or stamp < self._last - self._period:
            self._last, self._due = stamp, round(stamp / self._period) * self._period
        else:
            self._check_rate(stamp - self._last)
            if periods := round((stamp - self._last) / self._period):
                self._last, self._due = stamp, self._due + periods * self._period
        return self._source, self._times.time(float(self._due)), float(stamp - self._due)

    def _unwrapped(self, written: Decimal) -> Decimal:
        if self._last is not None and written < (before := self._last - self._wrapped) - self._period:
            modulus = 10 ** len(str(int(before)))
            is_near = written + modulus - before <= max(_WRAP_GAP * modulus, 2 * self._period)
            is_wrap = is_near and written < 10 * self._period
            self._wrapped = self._wrapped + modulus if is_wrap else Decimal(0)
        return written + self._wrapped

    def _check_rate(self, step: Decimal) -> None:
        if self._is_settled or not step:
            return
        if round(step) < 1 or abs(step - round(step)) > _PPS_TOLERANCE:
            raise InputError(
                f"the stamps of {self._source.clock} are {float(step):.6g} s apart, not whole seconds; give "
                "their nominal period with --tau0, or for a TICC in period mode add --kind frequency"
            )
        self._is_settled = True


class _Periods:
    """One channel's periods as fractional frequency: positive is an input that runs fast."""

    def __init__(self, channel: str, tau0: float | None) -> None:
        self._source, self._nominal = Source(channel, "elapsed", "frequency"), Decimal(str(tau0 or 1))
        self._elapsed = Decimal(0)
        self._misfits: int | None = 0  # None once a period has fitted

    def sample(self, period: Decimal) -> Sample:
        self._elapsed += max(period, Decimal(0))
        if abs(period - self._nominal) <= _PERIOD_TOLERANCE * self._nominal:
            self._misfits = None
            return self._source, float(self._elapsed), float((self._nominal - period) / period)
        if self._misfits is not None:
            self._misfits += 1
            if self._misfits >= _MOST_FIRST_MISFITS:
                raise InputError(
                    f"{self._source.clock} reads {float(period):.6g} s, which is no period of {self._nominal} s; "
                    "give the nominal period with --tau0, or for time stamps leave out --kind"
                )
        return self._source, float(self._elapsed), math.nan
