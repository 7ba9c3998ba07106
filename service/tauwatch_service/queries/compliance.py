"""Verdicts on stored samples, for a route and for `analyze`."""

import msgspec

from tauwatch.limits.limit import Limit, bounds_of
from tauwatch.limits.verdict import Verdict, judge, reach
from tauwatch.series.quantity import Quantity
from tauwatch.series.record import Record, extent, span_of
from tauwatch.series.samples import Samples
from tauwatch_service.queries.workload import check_work, work_of


class Verdicts(msgspec.Struct):
    clock: str
    verdicts: list[Verdict]


def verdicts_on(quantity: Quantity, samples: Samples, limits: tuple[Limit | str, ...]) -> list[Verdict]:
    bounds = bounds_of(limits, quantity.tau0)
    points = span_of(quantity, samples) if quantity.irregular else extent(quantity, samples.slots)
    for bound in bounds:
        bound.check_unit(quantity.unit)
    tested = [(bound.statistic, bound.ms[bound.ms <= reach(bound, points)]) for bound in bounds]
    longest = max((int(ms.max(initial=1)) for _, ms in tested), default=1)
    record = Record.of_samples(quantity, samples, longest)
    check_work(sum(work_of(statistic, ms, record.phase.size) for statistic, ms in tested))
    return [judge(bound, record, points) for bound in bounds]
