from fractions import Fraction

import influxdb_client
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tauwatch.errors import InputError
from tauwatch_service.cli.check_config import check_config
from tauwatch_service.ingest.influx.protocol import points
from tauwatch_service.ingest.influx.rules import InfluxRule
from tauwatch_service.ingest.influx.write import Write
from tauwatch_service.settings import load_settings

NOW = 1_766_000_000
RULE = {"measurement": "m", "field": "v", "clock": "c", "kind": "phase"}
NAMES = st.text('ab ,="é\\', min_size=1).filter(lambda name: not name.endswith("\\"))


def read(body, precision="ns", **rule):
    write = Write([InfluxRule(**RULE | rule)], precision, NOW, NOW + 600)
    return write.read(body.encode()), write.problem()


@given(NAMES, NAMES, NAMES, NAMES, st.text('a ,="\\\n#'))
def test_whatever_the_client_escapes_comes_back(measurement, tag, value, field, text):
    sent = influxdb_client.Point(measurement).tag(tag, value).field(field, 7).field("text", text).time(5)
    ((_, point),) = points(sent.to_line_protocol().encode())
    assert (point.measurement, point.tags(), point.stamp) == (measurement, {tag: value}, 5)
    assert point.fields().keys() == {field, "text"}
    assert point.fields()[field] == "7i"


def test_comments_blank_lines_and_long_strings_keep_the_line_numbers_right():
    body = b'\xef\xbb\xbf# m v=1\r\n\r\nm s="a\nb",t=T,f=false 1\r\nm s="open\n  m v=1u'
    assert [(line, isinstance(point, InputError)) for line, point in points(body)] == [
        (3, False),
        (5, True),
        (6, False),
    ]


@pytest.mark.parametrize(("written", "value"), [("-3i", -3), ("3u", 3), ("1.E+2", 100), ('"2e-9"', 2e-9)])
def test_every_type_of_number_is_a_sample_and_without_a_stamp_takes_the_time_of_arrival(written, value):
    batch, problem = read(f"m v={written}")
    assert (*np.frombuffer(batch.values), *batch.starts, problem) == (value, NOW, None)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("m", "of the form"),
        ("m,a= v=1", "each tag"),
        ("m v=1,5", "each field"),
        ("m v=NaN", "each field"),
        ("m v=-1u", "each field"),
        ("m v=1 1.5", "whole number"),
        ("m v=true", "must be a number"),
        ("m v=1e999", "cannot be"),
        (f"m v=1 {NOW}", "precision=s"),
        (f"m v=1 {NOW + 700}000000000", "ahead of the server"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(line, cause):
    batch, problem = read(line)
    assert not batch.clocks
    assert problem.startswith("line 1: ")
    assert cause in problem


@pytest.mark.parametrize("body", ["m v=1\nm v=1", "m,port=a v=1 5\nm,port=b v=2 5"])
def test_two_samples_for_one_instant_are_reported(body):
    assert read(body)[1].startswith("line 2: line 1 already gives")


@given(st.integers(10**18, NOW * 10**9))
def test_a_stamp_in_nanoseconds_becomes_the_nearest_float(stamp):
    assert read(f"m v=1 {stamp}")[0].starts[0] == float(Fraction(stamp, 10**9))


@pytest.mark.parametrize(
    ("precision", "stamp"), [("h", 400_000), ("m", 24 * 10**6), ("u", 144 * 10**13), ("n", 144 * 10**16)]
)
def test_the_precisions_of_version_1_are_known(precision, stamp):
    assert read(f"m v=1 {stamp}", precision)[0].starts[0] == 1.44e9


def test_hertz_keep_digits_that_a_float_would_lose():
    batch, _ = read("m v=10000000.000000000123", kind="frequency", nominal_hz=10e6)
    assert (*np.frombuffer(batch.values), batch.stated[0].unit) == (1.23e-17, "fractional")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('clock = "{host"\nkind = "phase"', "braces"),
        ('clock = "a/{host}"\nkind = "phase"', "without '/'"),
        ('clock = "a"\nkind = "frequency"', "needs its unit"),
        ('clock = "a"\nkind = "frequency"\nunit = "hz"', "need nominal_hz"),
        ('clock = "a"\nkind = "phase"\ntau0 = 0', "tau0"),
        ('clock = "a"\nkind = "phase"\ntag = 1', "tag is not known"),
    ],
)
def test_a_wrong_rule_stops_the_start(tmp_path, keys, cause):
    (file := tmp_path / "c.toml").write_text(f'[[influx]]\nmeasurement = "m"\nfield = "v"\n{keys}')
    with pytest.raises(InputError, match=f"influx.0.*{cause}"):
        load_settings(file)


def test_check_config_lists_the_rules(tmp_path, capsys):
    (file := tmp_path / "c.toml").write_text(
        "[[influx]]\n" + "".join(f'{k} = "{v}"\n' for k, v in RULE.items())
    )
    check_config(file)
    assert "Influx field 'v' of 'm': phase of clock 'c'" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_another_encoding_is_named_as_the_cause(encoding):
    write = Write([InfluxRule(**RULE | {"clock": "{host}"})], "ns", NOW, NOW)
    assert not write.read("m,host=Zürich v=1\n".encode(encoding)).clocks
    assert "must be UTF-8" in write.problem()
