"""The route that says what noise a clock has."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from tauwatch.errors import TooLargeError
from tauwatch.models.noise_report import NoiseReport, noise_report
from tauwatch.series.record import extent
from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import IN_TURN, WindowParameters
from tauwatch_service.queries.workload import compute

router = APIRouter(tags=["stability"], dependencies=[IN_TURN])

# Slots in one query, which keeps it to some seconds of one core and about 1.5 GB.
MOST_SLOTS = 5_000_000


@router.get("/clocks/{clock}/noise", **described(content(NoiseReport)))
async def read_noise(clock: str, request: Request, asked: Annotated[WindowParameters, Query()]) -> Response:
    """A fitted noise model, the variance in each octave, the noise floor and the uncertainty of the mean."""
    settings, samples = await asked.load(request, clock)
    if (slots := extent(settings.quantity, samples.slots)) > MOST_SLOTS:
        raise TooLargeError(
            f"the range has {slots:,} slots, and a noise fit may take {MOST_SLOTS:,}; ask for a shorter one"
        )
    return reply(await compute(noise_report, settings.quantity, samples))
