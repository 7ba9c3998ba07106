"""The routes that show and test hooks. Only the config file can set them."""

from typing import Annotated

import msgspec
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from tauwatch_service.alerts.delivery import HookStatus
from tauwatch_service.alerts.notifier import HookTrial
from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import Parameters, node_of

router = APIRouter(tags=["hooks"])


class HookList(msgspec.Struct):
    hooks: list[HookStatus]


class HookTrials(msgspec.Struct):
    hooks: list[HookTrial]


class TrialParameters(Parameters):
    name: str | None = Field(None, description="One hook. Default: all.")


@router.get("/hooks", **described(content(HookList)))
async def list_hooks(request: Request) -> Response:
    """Each hook with its waiting messages and its last error."""
    return reply(HookList(await node_of(request).notifier.statuses()))


@router.post("/hooks/test", **described(content(HookTrials)))
async def test_hooks(request: Request, asked: Annotated[TrialParameters, Query()]) -> Response:
    """Send a test notification, once and whatever the filters, and report how each hook fared."""
    return reply(HookTrials(await node_of(request).notifier.test(asked.name)))
