import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from running import path_of


def series(service, name, clock, *by):
    page = service.http.get(f"{service.url}/metrics").text
    return {
        tuple(sample.labels[label] for label in by): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
        if sample.name == f"tauwatch_{name}" and sample.labels["clock"] == clock
    }


def test_deviations_are_those_of_the_api_under_plain_taus(shared_service):
    shared_service.send("fast", np.random.default_rng(0).normal(0, 1e-9, 300), tau0=0.0625)
    found = series(shared_service, "allan_deviation", "fast", "window", "tau")
    points = shared_service.get("/clocks/fast/stability", window=128)["points"]
    taus = ["0.0625", "0.125", "0.25", "0.5", "1", "2"]
    assert [found["128", tau] for tau in taus] == [point["deviation"] for point in points]
    assert ("16384", "256") not in found


def test_samples_are_counted_by_what_became_of_them(shared_service):
    shared_service.send("counted", [1.0, None, 3.0], time=1000)
    shared_service.send("counted", [1.0, 2.0, 3.0, 4.0], time=1000)
    found = series(shared_service, "samples_total", "counted", "result")
    assert found == {("accepted",): 3, ("missing",): 1, ("skipped",): 2, ("late",): 1}
    assert series(shared_service, "last_sample_timestamp_seconds", "counted") == {(): 1003}


def test_odd_text_stays_text_and_unknown_values_are_left_out(shared_service):
    odd = 'é "a\\n"} 1'
    shared_service.http.put(path_of(odd), json={"kind": "phase", "tau0": 1, "labels": {"site": odd}})
    assert series(shared_service, "clock_info", odd, "site") == {(odd,): 1}
    for name in ("allan_deviation", "baseline_allan_deviation", "last_sample_timestamp_seconds"):
        assert series(shared_service, name, odd) == {}


def test_an_alarm_is_active_and_counted_once(shared_service):
    noise = np.random.default_rng(3).normal(0, 1e-12, 5400) * np.repeat([1, 4], [5000, 400])
    shared_service.send("noisy", noise, kind="frequency")
    for name in ("event_active", "events_total"):
        assert series(shared_service, name, "noisy", "kind")["stability_degraded",] == 1
    assert 0.9e-12 < series(shared_service, "baseline_allan_deviation", "noisy", "tau")["1",] < 1.1e-12
