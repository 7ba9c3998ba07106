import definitions
import numpy as np
import pytest
from numpy.testing import assert_allclose

T0, TAU0, COUNT = 1_700_000_000, 2, 3000
VALUES = np.random.default_rng(1).normal(0, 1e-11, COUNT)
VALUES[[40, 1500, 1501, 2950]] = np.nan


def by_definition(values, kind, m):
    """The overlapping Allan deviation and its count of terms."""
    if kind == "phase":
        terms = (values[2 * m :] - 2 * values[m:-m] + values[: -2 * m]) / (m * TAU0)
    else:
        means = np.convolve(values, np.ones(m) / m, "valid")
        terms = means[m:] - means[:-m]
    terms = terms[~np.isnan(terms)]
    return np.sqrt(np.mean(terms**2) / 2), len(terms)


@pytest.fixture(scope="module")
def filled(shared_service):
    """A clock of each kind, partly in chunks and partly in memory."""
    for kind in ("phase", "frequency"):
        shared_service.http.put(f"/clocks/{kind}", json={"kind": kind, "tau0": TAU0, "windows": [64, 512]})
        for start in range(0, COUNT, 1000):
            shared_service.checkpoint()
            shared_service.send(
                kind, VALUES[start : start + 1000], kind=kind, tau0=TAU0, time=T0 + TAU0 * start
            )
    return shared_service


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize(
    ("asked", "first", "end"),
    [
        ({}, COUNT - 512, COUNT),
        ({"window": 64}, COUNT - 64, COUNT),
        ({"window": 300, "taus": "2,6,10"}, COUNT - 300, COUNT),
        ({"window": 1700}, COUNT - 1700, COUNT),
        ({"window": 10**6}, 0, COUNT),
        ({"window": "all", "taus": "decade"}, 0, COUNT),
        ({"from": T0 + 1800, "to": T0 + 4200}, 900, 2101),
        ({"window": 200, "to": T0 + 2100}, 851, 1051),
    ],
    ids=str,
)
def test_stability_equals_the_definition(filled, kind, asked, first, end):
    first += kind == "frequency" and first > 0 and "from" not in asked
    curve = filled.get(f"/clocks/{kind}/stability", **asked)
    assert (curve["start"], curve["end"]) == (
        T0 + TAU0 * (first - (kind == "frequency")),
        T0 + TAU0 * (end - 1),
    )
    assert len(curve["points"]) >= 3
    for point in curve["points"]:
        expected = by_definition(VALUES[first:end], kind, round(point["tau"] / TAU0))
        assert (point["deviation"], point["terms"]) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_each_row_of_the_surface_is_the_window_that_ends_at_its_time(filled, kind):
    surface = filled.get(f"/clocks/{kind}/surface", window=100, step=234, taus="2,8")
    assert (len(surface["times"]), surface["taus"]) == (13, [2, 8])
    for time, row in zip(surface["times"], surface["deviation"], strict=True):
        end = round((time - T0) / TAU0) + 1
        window = VALUES[end - 100 + (kind == "frequency") : end]
        assert_allclose(row, [by_definition(window, kind, m)[0] for m in (1, 4)], rtol=1e-9, atol=0)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("statistic", ["adev", "mdev", "tdev", "hdev", "ohdev", "mtie", "tierms"])
def test_any_statistic_is_given_live_stored_and_as_a_surface(filled, kind, statistic):
    asked = {"statistic": statistic, "window": 64, "taus": "2,6"}
    window = VALUES[COUNT - 64 + (kind == "frequency") :]
    expected = [definitions.by_definition(statistic, window, kind, m, TAU0)[0] for m in (1, 3)]
    for span in ({}, {"to": T0 + TAU0 * COUNT}):
        curve = filled.get(f"/clocks/{kind}/stability", **asked, **span)
        assert curve["statistic"] == statistic
        assert_allclose([point["deviation"] for point in curve["points"]], expected, rtol=1e-9, atol=0)
        assert {point["baseline"] is None for point in curve["points"]} == {statistic != "adev"}
    surface = filled.get(f"/clocks/{kind}/surface", step=1, **asked)
    assert_allclose(surface["deviation"][-1], expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize("statistic", ["totdev", "theo1"])
def test_a_statistic_that_cannot_skip_a_gap_says_so(filled, statistic):
    for window in (64, "all"):
        reply = filled.http.get("/clocks/phase/stability", params={"statistic": statistic, "window": window})
        assert (reply.status_code, reply.json()["detail"].split()[0]) == (422, statistic)
    points = filled.get("/clocks/phase/stability", statistic=statistic, window=40)["points"]
    expected, _ = definitions.by_definition(statistic, VALUES[-40:], "phase", 2, TAU0)
    assert points[statistic == "totdev"]["deviation"] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("window", [512, "all"])
def test_error_bars_come_unasked_and_widen_with_the_confidence(filled, window):
    usual = filled.get("/clocks/phase/stability", window=window)["points"][0]
    wide = filled.get("/clocks/phase/stability", window=window, confidence=0.99)["points"][0]
    assert wide["lower"] < usual["lower"] < usual["deviation"] < usual["upper"] < wide["upper"]
    assert (usual["alpha"], type(usual["alpha"])) == (2, int)
    assert 1 < usual["edf"] < usual["terms"]


def test_theo1_of_a_long_record_is_refused_before_any_work(shared_service):
    shared_service.send("long", definitions.noise("phase", 300_000), time=T0)
    reply = shared_service.http.get("/clocks/long/stability?statistic=theo1&window=all")
    assert reply.status_code == 413
    assert shared_service.get("/clocks/long/stability", statistic="theo1", window="all", taus=15)["points"]


def test_where_there_are_no_samples_there_are_no_figures(filled):
    filled.http.put("/clocks/empty", json={"kind": "frequency", "tau0": 1})
    filled.send("holes", [None] * 9)
    for clock, span in (("empty", {}), ("holes", {}), ("phase", {"to": T0 - 1})):
        assert filled.get(f"/clocks/{clock}/stability", **span)["points"] == []
        assert filled.get(f"/clocks/{clock}/surface", **span)["deviation"] == []
        for statistic in ("adev", "mtie"):
            assert filled.get(f"/clocks/{clock}/surface", statistic=statistic, **span)["deviation"] == []
        for statistic in ("adev", "mtie", "theo1"):
            assert filled.get(f"/clocks/{clock}/stability", statistic=statistic, **span)["points"] == []
        assert filled.get(f"/clocks/{clock}/samples", points=10, **span)["time"] == []


@pytest.mark.parametrize(
    "query",
    [
        *(f"stability?taus={taus}" for taus in ("3", "0", "-2", "nan", "inf", "2,,x")),
        *(f"stability?window={window}" for window in ("0", "-5", "1.5", "many")),
        *(f"surface?{bad}" for bad in ("step=0", "step=-1", "window=0", "taus=3")),
        *(f"samples?{bad}" for bad in ("from=soon", "from=9&to=8", "to=nan", "points=1", "format=xml")),
        *(f"stability?confidence={bad}" for bad in ("0", "1", "95", "nan")),
        *(f"surface?statistic={name}" for name in ("totdev", "theo1", "guess")),
        "stability?statistic=guess",
        "stability?windw=64",
    ],
)
def test_a_bad_question_gets_one_sentence(filled, query):
    reply = filled.http.get(f"/clocks/phase/{query}")
    assert reply.status_code == 422
    assert "\n" not in reply.json()["detail"]


def test_jittered_samples_come_back_bit_for_bit_and_make_no_gap(shared_service):
    random = np.random.default_rng(2)
    times, values = T0 + 1.01 * np.arange(500) + random.uniform(-0.2, 0.2, 500), random.normal(0, 1e-9, 500)
    shared_service.send("jitter", values[:300], time=times[:300])
    shared_service.checkpoint()
    shared_service.send("jitter", values[300:], time=times[300:])
    assert shared_service.get("/clocks/jitter/samples") == {"time": times.tolist(), "phase": values.tolist()}
    heading, *rows = shared_service.http.get("/clocks/jitter/samples?format=csv").text.splitlines()
    assert heading == "time,phase"
    assert np.array_equal(np.loadtxt(rows, delimiter=",").T, [times, values])
    assert shared_service.get("/clocks/jitter/stability")["points"][0]["terms"] == 498
    assert shared_service.send("jitter", values, time=times)["skipped"] == 500


def test_thinning_keeps_the_extremes(filled):
    thinned = filled.get("/clocks/phase/samples", points=51)
    assert len(thinned["time"]) <= 51
    assert thinned["time"] == sorted(set(thinned["time"]))
    assert {np.nanmin(VALUES), np.nanmax(VALUES)} <= set(thinned["phase"])
