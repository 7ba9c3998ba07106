"""A client for `feed --follow`, which waits for the service for as long as it takes."""

import threading

from tauwatch_service.client import Client
from tauwatch_service.client.session import RETRY_SECONDS
from tauwatch_service.errors import UnavailableError
from tauwatch_service.retry import Retry
from tauwatch_service.sources.files import warn


class WaitingClient(Client):
    def __init__(self, url: str, token: str | None, stop: threading.Event) -> None:
        super().__init__(url, token)
        self._session.wait_with(lambda: _until(stop))


def _until(stop: threading.Event) -> Retry:
    has_warned = False

    def report(error: UnavailableError) -> None:
        nonlocal has_warned
        if not has_warned:
            warn(f"{error}; keeping the input and trying again")
        has_warned = True
        if stop.is_set():
            raise UnavailableError(f"stopped with input unsent: {error}") from None

    return Retry(RETRY_SECONDS, report=report)
