"""The route that lists events."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from tauwatch.detection.events import EventKind
from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import SpanParameters, node_of
from tauwatch_service.store import events
from tauwatch_service.store.events import EventPage, Selection

router = APIRouter(tags=["events"])

USUAL_EVENTS_A_PAGE = 100


class EventParameters(SpanParameters):
    clock: str | None = None
    kind: EventKind | None = None
    active: bool | None = Field(None, description="true for those that still last, false for the rest.")
    limit: int = Field(USUAL_EVENTS_A_PAGE, ge=1, le=1000)
    after: str | None = Field(
        None, description="An earlier reply's `cursor`: what was raised or changed since."
    )
    before: str | None = Field(None, description="An earlier reply's `next`: the page of older events.")


@router.get("/events", **described(content(EventPage)))
async def list_events(request: Request, asked: Annotated[EventParameters, Query()]) -> Response:
    """Newest first. `from` and `to` keep the events that overlap the range."""
    span = asked.span
    which = asked.clock or None, asked.kind, asked.active
    selection = Selection(asked.limit, *which, span.start, span.end, asked.after or None, asked.before)
    return reply(await node_of(request).database.read(events.select, selection))
