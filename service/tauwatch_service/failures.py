"""Counts a failure that may come again and again."""

import logging


class Failures:
    """Each is counted; ever fewer are logged, as the log may be on the disk that is full."""

    def __init__(self, log: logging.Logger, prefix: str = "") -> None:
        self._log, self._prefix = log, prefix
        self.count = 0

    def note(self, error: Exception) -> None:
        self.count += 1
        if self.count.bit_count() == 1:
            self._log.error("%s%s", self._prefix, str(error) or type(error).__name__)
