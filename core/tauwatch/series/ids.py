"""What may name a clock."""

from tauwatch.errors import InputError

LONGEST_ID = 128


def is_clock_id(clock: object) -> bool:
    printable = isinstance(clock, str) and 0 < len(clock) <= LONGEST_ID and clock.isprintable()
    return printable and "/" not in str(clock) and clock not in (".", "..")


def check_clock_id(clock: str) -> None:
    if not is_clock_id(clock):
        raise InputError(
            f"a clock's id is 1 to {LONGEST_ID} printable characters without '/', "
            f"and not '.' or '..', unlike {clock!r:.60}"
        )
