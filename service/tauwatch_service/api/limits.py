"""The route that tests stored samples against limits."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import IN_TURN, WindowParameters
from tauwatch_service.queries.compliance import Verdicts, verdicts_on
from tauwatch_service.queries.workload import compute

router = APIRouter(tags=["stability"], dependencies=[IN_TURN])


class LimitParameters(WindowParameters):
    mask: str | None = Field(None, description="Test this mask, and not the clock's own limits.")


@router.get("/clocks/{clock}/limits", **described(content(Verdicts)))
async def read_verdicts(clock: str, request: Request, asked: Annotated[LimitParameters, Query()]) -> Response:
    """A verdict and margin for each limit and statistic."""
    settings, samples = await asked.load(request, clock)
    limits = (asked.mask,) if asked.mask else settings.limits
    return reply(Verdicts(clock, await compute(verdicts_on, settings.quantity, samples, limits)))
