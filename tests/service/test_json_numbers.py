import json
import math
import random
from decimal import Decimal

import msgspec
import numpy as np
import pytest

from tauwatch.errors import InputError
from tauwatch_service import json_numbers
from tauwatch_service.ingest.bodies import BatchReader
from tauwatch_service.json_numbers import SHORTEST_TEXT, lift

PADDING = " " * SHORTEST_TEXT


def lifted(*numerals):
    found = lift(f'{{"phase": [{",".join(numerals)}]{PADDING}}}'.encode())
    return found and found[1][0]


def bits(*numerals):
    return np.array(msgspec.json.decode(f"[{','.join(numerals)}]", type=list[float | None]), float).tobytes()


@pytest.mark.parametrize("spell", [repr, "{:.17g}".format, "{:.17E}".format, "{:.3e}".format])
def test_numbers_of_any_size_keep_every_bit(spell):
    rng = np.random.default_rng(1)
    powers = np.concatenate([rng.uniform(-170, 13, 20_000), rng.uniform(45, 170, 5000)])
    numerals = list(map(spell, (rng.normal(size=len(powers)) * 10**powers).tolist()))
    assert lifted(*numerals) == bits(*numerals)


@pytest.mark.parametrize(
    "numeral",
    [
        "0",
        "-0",
        "-0.0",
        "0e5",
        "null",
        "7",
        "1E+2",
        "1766300000.123456",
        "0.000000000000000000001234567890123456",
    ],
)
def test_every_way_to_write_a_number_is_read(numeral):
    assert lifted(numeral, f"\t{numeral}\r\n") == bits(numeral, numeral)


def test_a_number_near_a_tie_is_rounded_correctly_or_left_to_the_decoder():
    rng, read = np.random.default_rng(2), 0
    for value in (rng.uniform(1, 10, 3000) * 10.0 ** rng.integers(-25, 25, 3000)).tolist():
        numeral = f"{(Decimal(value) + Decimal(math.nextafter(value, math.inf))) / 2:.17e}"
        read += lifted(numeral) is not None
        assert lifted(numeral) in (None, bits(numeral))
    assert read > 2500
    assert lifted(str(2**53 + 1)) is None


@pytest.mark.parametrize(
    "numeral",
    [
        "1.",
        ".5",
        "01",
        "-",
        "+1",
        "1e",
        "1e+",
        "1 2",
        "",
        "nul",
        "NaN",
        "[1]",
        '"1"',
        "1e999",
        "5e-324",
        "1" * 19,
    ],
)
def test_what_is_malformed_or_out_of_reach_is_left_to_the_decoder(numeral):
    assert lifted("1", numeral) is None


def test_brackets_in_a_string_are_no_array():
    text = json.dumps([{"clock": 'a\\"[1]', "time": ["[2]"], "phase": [3]}, {"phase": [4, 5]}]) + PADDING
    rest, arrays = lift(text.encode())
    assert json.loads(rest) == [{"clock": 'a\\"[1]', "time": ["[2]"], "phase": [0]}, {"phase": [1]}]
    assert arrays == [bits("3"), bits("4", "5")]


def test_a_null_among_the_times_is_refused():
    with pytest.raises(InputError, match="null"):
        BatchReader(600).one("c", f'{{"time": [1, null], "phase": [1, 2]{PADDING}}}'.encode())


def read(body):
    try:
        batches, refused = BatchReader(600).many(body)
    except InputError as error:
        return str(error)
    return msgspec.msgpack.encode(batches), [(clock, str(error)) for clock, error in refused]


def test_a_mangled_body_is_read_or_refused_just_as_by_the_decoder_alone(monkeypatch):
    whole = json.dumps(
        [
            {"clock": "a[", "time": [1.5, 2, 3e0], "phase": [1.25e-9, None, -0.003]},
            {"clock": "b", "time": ["2024-05-01T00:00:00Z", 1714521601], "frequency": [0, -10]},
            {"clock": "c", "time": [7], "phase": [1]},
        ]
    )
    rng, bodies = random.Random(3), []
    for _ in range(4000):
        text = list(whole)
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 2)] = rng.choices('[]{}",.-+e019n\\ ', k=rng.randint(0, 2))
        bodies.append((PADDING + "".join(text)).encode())
    quickly = list(map(read, bodies))
    assert sum(lift(body) is not None for body in bodies) > 1000
    monkeypatch.setattr(json_numbers, "lift", lambda _: None)
    assert quickly == list(map(read, bodies))
