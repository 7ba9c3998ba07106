"""The web application."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.types import ASGIApp

from tauwatch_service.api import (
    baseline,
    clocks,
    events,
    hat,
    health,
    hooks,
    influx,
    ingest,
    limits,
    live,
    noise,
    stability,
    traces,
)
from tauwatch_service.api.openapi import add_components
from tauwatch_service.api.replies import handle_errors
from tauwatch_service.api.requests import NOTHING_IGNORED
from tauwatch_service.dashboard import pages
from tauwatch_service.node import Node
from tauwatch_service.queries.workload import Turns

PREFIX = "/api/v1"


def create_app(node: Node) -> ASGIApp:
    app = FastAPI(
        title="tauwatch",
        version=version("tauwatch"),
        summary="Live dynamic Allan deviation, change detection and alerts for clocks.",
        docs_url=None,  # FastAPI's own page needs the internet
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.node, app.state.turns = node, Turns(node.settings.max_queries)
    app.state.body_bytes = app.state.reply_bytes = 0  # in memory, of the requests under way
    # The busiest first: routes are tried in order.
    app.include_router(ingest.router, prefix=PREFIX)
    for routes in (clocks, stability, traces, baseline, noise, limits, hat, events, hooks):
        app.include_router(routes.router, prefix=PREFIX, dependencies=[NOTHING_IGNORED])
    app.include_router(live.router, prefix=PREFIX)
    app.include_router(influx.router)
    app.include_router(health.router)
    app.include_router(pages.router)
    handle_errors(app)
    add_components(app)
    return app
