"""A small client for the HTTP interface."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from time import time as now
from typing import Any, Self
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import ArrayLike

from tauwatch.arrays import Floats
from tauwatch.errors import InputError
from tauwatch.formats.recording import BATCH_SAMPLES
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import as_corrections, as_floats, check_corrections
from tauwatch.series.times import parse_time
from tauwatch.series.units import Kind, Servo, Unit
from tauwatch_service.client.session import Json, Session

# Long enough for a service to restart and recover.
PATIENCE_SECONDS = 60.0
_PAGE_SIZE = 500
_COUNTS = ("accepted", "missing", "skipped", "late")


class Client:
    """Every request is safe to repeat, so overload and a lost connection are retried for `patience` seconds.

    A service that has never answered is reported at once: that is most often a wrong address.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        transport: httpx.BaseTransport | None = None,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self._session = Session(url, token, transport, patience)
        self._stamped: dict[str, float] = {}  # by clock, the newest time that this client made up

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    def clock(self, clock: str) -> Json | None:
        """The clock's settings and state, or None if there is no such clock."""
        reply = self._session.request("GET", _path(clock))
        return None if reply.status_code == httpx.codes.NOT_FOUND else self._session.read(reply, "kind")

    def clocks(self) -> Iterator[Json]:
        query: Json = {"limit": _PAGE_SIZE}
        while True:
            page = self._session.ask("GET", "/clocks", "clocks", params=query)
            yield from page["clocks"]
            if page["next"] is None:
                return
            query["after"] = page["next"]

    def configure(self, clock: str, settings: Json) -> None:
        """Create the clock, or change the settings given."""
        self._session.ask("PUT", _path(clock), "kind", json=settings)

    def send(
        self,
        clock: str,
        *,
        phase: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        time: ArrayLike | datetime | None = None,
        tau0: float | None = None,
        unit: Unit | None = None,
        nominal_hz: float | None = None,
        servo: Servo | None = None,
        correction: ArrayLike | None = None,
        notify: bool = True,
    ) -> Counter[str]:
        """Send one value or many, and count those accepted, missing, skipped and late. NaN is missing.

        `time` is the first value's or one for each: Unix seconds, ISO 8601 or datetimes, in UTC unless
        they state a zone. Without it the values end now. Without `unit` they are in the clock's.
        `correction` is seconds to add to each phase, or to all, for the clock's true offset.
        """
        kind, values, stated = _checked(phase, frequency, tau0, unit, nominal_hz, servo)
        corrections = _corrections(correction, kind, values)
        counts = Counter(dict.fromkeys(_COUNTS, 0))
        if values.size:
            times, path = self._times(clock, time, values.size, tau0), f"{_path(clock)}/samples"
            order = np.argsort(times, kind="stable")
            for part in np.split(order, range(BATCH_SAMPLES, order.size, BATCH_SAMPLES)):
                fields = stated | ({"correction": corrections[part].tolist()} if corrections.any() else {})
                counts.update(self._post(path, notify, **_request(kind, times[part], values[part], fields)))
        return counts

    def send_row(
        self,
        clocks: Sequence[str],
        *,
        phase: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        time: float | str | datetime | None = None,
        tau0: float | None = None,
        unit: Unit | None = None,
        nominal_hz: float | None = None,
        servo: Servo | None = None,
        correction: ArrayLike | None = None,
        notify: bool = True,
    ) -> Counter[str]:
        """Send one value for each of these clocks, all at `time` or else now.

        If some clocks refuse theirs, the others are stored and an error gives the first refusal.
        """
        kind, values, stated = _checked(phase, frequency, tau0, unit, nominal_hz, servo)
        if (corrections := _corrections(correction, kind, values)).any():
            stated["correction"] = corrections.tolist()
        if isinstance(clocks, str):
            raise InputError("a row needs a list of clocks")
        moment = now() if time is None else _as_times(time).tolist()
        row = {"clocks": list(clocks), "time": moment, kind: _with_nulls(values), **stated}
        return self._post("/samples", notify, {}, json=row)

    def samples(self, clock: str, start: float) -> tuple[Floats, Floats]:
        """The times and values stored from `start` on."""
        found = self._session.ask("GET", f"{_path(clock)}/samples", "time", params={"from": start})
        return np.array(found["time"], float), np.array(found.get("phase", found.get("frequency")), float)

    def _times(self, clock: str, time: object, count: int, tau0: float | None) -> Floats:
        given = None if time is None else _as_times(time)
        if given is not None and (given.ndim or count == 1):
            if given.size != count:
                raise InputError(f"there are {given.size} times for {count} values")
            return given.reshape(count)
        tau0 = tau0 or (self.clock(clock) or {}).get("tau0")
        if tau0 is None and count > 1:
            raise InputError(f"clock {clock!r} is new, so give tau0, or a time for each value")
        if given is not None:
            return float(given) + (tau0 or 0.0) * np.arange(count, dtype=np.float64)
        times = on_arrival(count, tau0 or 0.0, now(), self._stamped.get(clock, -math.inf))
        self._stamped[clock] = times[-1]
        return times

    def _post(self, path: str, notify: bool, params: Json, **body: Any) -> Counter[str]:
        query = params if notify else params | {"notify": "false"}
        counts = self._session.ask("POST", path, "accepted", params=query, **body)
        return Counter({name: counts[name] for name in _COUNTS})


def on_arrival(count: int, tau0: float, arrival: float, newest: float) -> Floats:
    """Times that end at `arrival`. Values that come early take the slots after `newest`, so none is lost."""
    return max(arrival - tau0 * (count - 1), newest + tau0) + tau0 * np.arange(count, dtype=np.float64)


def _checked(
    phase: object,
    frequency: object,
    tau0: float | None,
    unit: Unit | None,
    nominal_hz: float | None,
    servo: Servo | None,
) -> tuple[Kind, Floats, Json]:
    """The kind, the values, and the fields that are stated."""
    if (phase is None) == (frequency is None):
        raise InputError("give either phase or frequency")
    values = np.atleast_1d(as_floats(frequency if phase is None else phase, "the values must be numbers"))
    if values.ndim > 1 or np.isinf(values).any():
        raise InputError("the values must be one finite number or a row of them, with NaN for a missing one")
    if tau0 is not None and not 0 < tau0 < math.inf:
        raise InputError(f"tau0 must be a positive number of seconds, not {tau0}")
    fields = {"tau0": tau0 and float(tau0), "unit": unit, "nominal_hz": nominal_hz and float(nominal_hz)}
    stated = {name: value for name, value in (fields | {"servo": servo}).items() if value is not None}
    return "frequency" if phase is None else "phase", values, stated


def _corrections(given: object, kind: Kind, values: Floats) -> Floats:
    corrections = np.zeros(0) if given is None else as_corrections(given, values)
    check_corrections(corrections, kind)
    return corrections


def _request(kind: Kind, times: Floats, values: Floats, stated: Json) -> Json:
    if stated.keys() - {"servo"} == {"tau0"} and _evenly_spaced(times, stated["tau0"]):
        params, content = {"kind": kind, "time": float(times[0]), **stated}, values.astype("<f8").tobytes()
        return {"params": params, "content": content, "headers": {"Content-Type": "application/octet-stream"}}
    return {"params": {}, "json": {"time": times.tolist(), kind: _with_nulls(values), **stated}}


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _as_times(given: object) -> Floats:
    try:
        times = np.asarray(given)
        if times.dtype.kind == "M":
            times = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        elif times.dtype.kind not in "iuf":
            times = np.reshape([parse_time(str(each)) for each in times.flat], times.shape)
    except ValueError as error:
        raise InputError(f"the times cannot be read: {error}") from None
    if times.ndim > 1 or not np.isfinite(times).all():
        raise InputError("time must be one finite time or a row of them")
    return np.asarray(times, np.float64)


def _path(clock: str) -> str:
    check_clock_id(clock)  # some would name another route, so the service would never get to refuse them
    return f"/clocks/{quote(clock, safe='')}"


def _evenly_spaced(times: Floats, tau0: float) -> bool:
    """Whether the first time and tau0 give all the others, to within rounding."""
    grid = times[0] + tau0 * np.arange(times.size)
    return bool(np.abs(times - grid).max() <= 2 * np.spacing(np.abs(times).max()))
