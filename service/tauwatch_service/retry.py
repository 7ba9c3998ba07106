"""Tries again what failed only because something was unavailable."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from time import monotonic, sleep
from typing import TypeVar

from tauwatch_service.errors import UnavailableError

T = TypeVar("T")


@dataclass(slots=True)
class Retry:
    """The tries of one piece of work."""

    pause: float  # seconds between tries, unless the error asks for more
    patience: float = math.inf  # seconds after which the error is raised
    report: Callable[[UnavailableError], object] | None = None  # of each failure; it may raise
    _deadline: float = math.nan

    def call(self, attempt: Callable[[], T]) -> T:
        self._deadline = monotonic() + self.patience
        while True:
            try:
                return attempt()
            except UnavailableError as error:
                sleep(self._pause_after(error))

    async def run(self, attempt: Callable[[], Awaitable[T]]) -> T:
        self._deadline = monotonic() + self.patience
        while True:
            try:
                return await attempt()
            except UnavailableError as error:
                await asyncio.sleep(self._pause_after(error))

    def _pause_after(self, error: UnavailableError) -> float:
        pause = max(self.pause, error.retry_after)
        if monotonic() + pause > self._deadline:
            raise error
        if self.report:
            self.report(error)
        return pause
