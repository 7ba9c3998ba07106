"""What goes through the stream, and the verdicts that come back."""

from typing import Any

import msgspec

from tauwatch.errors import ConflictError, InputError, TooLargeError
from tauwatch_service.errors import NotFoundError, UnavailableError
from tauwatch_service.fleet.fleet import Tally

_ERRORS: dict[str, type[Exception]] = {
    kind.__name__: kind
    for kind in (InputError, ConflictError, TooLargeError, NotFoundError, UnavailableError)
}


class Entry(msgspec.Struct, omit_defaults=True):
    """Commands for one partition. They are in the message, or else in the object named `oversized`."""

    id: str
    answer_to: str = ""  # a subject; empty if the publisher applies the entry itself
    commands: list[msgspec.Raw] = []
    oversized: str = ""


class Verdict(msgspec.Struct, array_like=True):
    """As much of one as another node needs."""

    error: tuple[str, str] | None = None
    counts: tuple[int, int, int, int] | None = None
    refused: list[tuple[str, tuple[str, str]]] = []

    @classmethod
    def of(cls, verdict: object) -> "Verdict":
        if isinstance(verdict, Exception):
            return cls(_packed(verdict))
        if isinstance(verdict, Tally):
            counts = (verdict.accepted, verdict.missing, verdict.skipped, verdict.late)
            return cls(None, counts, [(clock, _packed(error)) for clock, error in verdict.refused])
        return cls()

    def restored(self) -> object:
        if self.error:
            return _unpacked(self.error)
        return self.counts and Tally(
            *self.counts, [(clock, _unpacked(error)) for clock, error in self.refused]
        )


class Answer(msgspec.Struct, array_like=True):
    entry: str
    verdicts: list[Verdict]


def _packed(error: Exception) -> tuple[str, str]:
    return next((name for name, kind in reversed(_ERRORS.items()) if isinstance(error, kind)), ""), str(error)


def _unpacked(error: tuple[str, str]) -> Any:
    return _ERRORS.get(error[0], RuntimeError)(error[1])
