import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tauwatch_service.cli import simulate
from tauwatch_service.cli.main import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(command):
        monkeypatch.setattr(sys, "argv", ["tauwatch", *command.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code or 0, out=out, err=err)

    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def url(service):
    return f"http://127.0.0.1:{service.port}"


def columns(result):
    return np.loadtxt(io.StringIO(result.out), unpack=True)


def test_one_short_command_rehearses_an_alert_as_often_as_wanted(run, service, url):
    for clock in ("sim-1", "sim-2"):
        assert run(f"simulate --url {url} --fault noise").out.startswith(clock)
        assert [(e["kind"], e["ended"]) for e in service.events(clock)] == [("stability_degraded", None)]


def test_feed_reads_what_simulate_writes_and_the_clock_is_then_left_alone(run, service, url):
    run("simulate rb.txt --preset rubidium --tau0 10 --fault phase_jump:at=-100,size=1e-7")
    assert run(f"feed rb.txt --kind phase --url {url}").code == 0
    (event,) = service.events("rb")
    assert event["size"] == pytest.approx(1e-7, rel=0.01, abs=0)
    assert "the clock rb exists" in run(f"simulate --url {url} --clock rb").err
    assert "rb.txt exists" in run("simulate rb.txt").err


def test_a_seed_repeats_and_each_clock_has_its_own_noise(run):
    run("simulate fleet --clocks 2 --seed 4 --samples 50")
    first, second = (np.loadtxt(f"fleet/sim-{n}.txt")[:, 1] for n in (1, 2))
    assert_array_equal(columns(run("simulate --seed 4 --samples 50"))[1], first)
    assert (first != second).all()


def test_faults_of_a_frequency_clock_act_on_its_readings(run):
    faults = "--fault outlier:at=2,size=1e-6 --fault stuck:at=4,duration=2 --fault outage:at=7,duration=1"
    clock = "--kind frequency --tau0 10 --noise drift=1e-10 --samples 9 --start 1000"
    times, values = columns(run(f"simulate {clock} {faults}"))
    assert_array_equal(times, 1000 + 10 * np.arange(9))
    assert_allclose(values * 1e9, [0.5, 1.5, 1002.5, 3.5, 3.5, 3.5, 6.5, np.nan, 8.5], rtol=1e-9, atol=0)


def test_a_live_run_goes_on_from_its_history_until_interrupted(run, monkeypatch):
    wall = SimpleNamespace(now=1000.5)

    def sleep(seconds):
        wall.now += seconds
        if wall.now > 1005:
            raise KeyboardInterrupt

    monkeypatch.setattr(simulate, "time", SimpleNamespace(time=lambda: wall.now, sleep=sleep))
    times, values = columns(run("simulate --samples 10 --live"))
    assert_array_equal(times, np.arange(991, 1006))
    assert_array_equal(values, columns(run("simulate --samples 15"))[1])


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--fault wobble", "no fault 'wobble'"),
        ("--fault stuck:size=1", "has no 'size'"),
        ("--fault noise:size=big", "needs a number"),
        ("--fault noise:at=1.5", "whole number"),
        ("--fault noise:at=10000", "outside the 10000 samples"),
        ("--noise white_fm=-1", "cannot be negative"),
        ("--preset sundial", "no preset"),
        ("--tau0 0", "positive"),
        ("--clocks 2", "need a folder"),
        ("--live --start 0", "no --start"),
    ],
)
def test_a_mistake_gets_one_sentence_and_no_samples(run, flags, complaint):
    result = run(f"simulate {flags}")
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert complaint in result.err


def test_an_arfima_model_alone_describes_the_whole_clock(run):
    model = "ma2=0.5,innovation_variance=1e-24"
    _, y = columns(run(f"simulate --kind frequency --samples 20000 --arfima {model}"))
    assert_allclose([np.mean(y * y), np.mean(y[2:] * y[:-2])], [1.25e-24, -0.5e-24], rtol=0.06, atol=0)


@pytest.mark.parametrize(
    ("model", "cause"),
    [("d=0.5", "needs an innovation_variance"), ("ar1=1,innovation_variance=1e-24", "not stationary")],
)
def test_a_bad_arfima_model_is_refused_by_name(run, model, cause):
    result = run(f"simulate --arfima {model}")
    assert result.code
    assert cause in result.err
