"""Routes for Prometheus and for supervisors."""

from fastapi import APIRouter, Request, Response

from tauwatch_service.api import metrics
from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import node_of

router = APIRouter(tags=["service"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", **described(content(dict[str, str])))
async def alive() -> Response:
    """200 while the process serves at all."""
    return reply({"status": "alive"})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", **described(content(dict[str, str])))
async def ready(request: Request) -> Response:
    """200 once the clocks are recovered and the kernels compiled; in a cluster, while in touch with the stream."""
    node_of(request).check_health()
    return reply({"status": "ready"})


@router.get("/metrics", **described({"text/plain": {}}))
async def read_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return Response(await metrics.page(node_of(request)), media_type=metrics.CONTENT_TYPE)
