"""A client for `feed --follow`, which waits for the service for as long as it takes."""

import threading
from typing import Any

import httpx

from tauwatch_service.client import Client
from tauwatch_service.client.connection import RETRY_SECONDS, UnavailableError
from tauwatch_service.sources.files import warn


class PatientClient(Client):
    def __init__(self, url: str, token: str | None, stop: threading.Event) -> None:
        super().__init__(url, token, patience=0)
        self._stop = stop

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        has_warned = False
        while True:
            try:
                return super()._request(method, path, **options)
            except UnavailableError as error:
                if not has_warned:
                    warn(f"{error}; keeping the input and trying again")
                has_warned = True
                if self._stop.wait(RETRY_SECONDS):
                    raise UnavailableError(f"stopped with input unsent: {error}") from None
