import pytest
from running import path_of

PHASE = {"kind": "phase", "tau0": 1}


def test_a_clock_is_created_reconfigured_and_removed(shared_service):
    http = shared_service.http
    assert http.put("/clocks/a", json=PHASE).status_code == 201
    new = shared_service.get("/clocks/a")
    assert (new["state"], new["samples"], new["last_time"], new["unit"]) == ("learning", 0, None, "s")
    assert new["windows"] == [128, 1024, 16384]
    assert http.put("/clocks/a", json={"kind": "frequency"}).json()["unit"] == "fractional"
    shared_service.send("a", [1e-12, 2e-12], kind="frequency")
    changed = http.put("/clocks/a", json=shared_service.get("/clocks/a") | {"labels": {"site": "lab"}})
    assert (changed.status_code, changed.json()["labels"], changed.json()["samples"]) == (
        200,
        {"site": "lab"},
        2,
    )
    assert [http.delete("/clocks/a").status_code for _ in range(2)] == [204, 404]
    for route in ("", "/stability", "/surface", "/samples"):
        assert http.get(f"/clocks/a{route}").status_code == 404


@pytest.mark.parametrize(
    ("fields", "status"),
    [
        ({"kind": "frequency"}, 409),
        ({"tau0": 2}, 409),
        ({"unit": "ns"}, 409),
        ({"windows": []}, 422),
        ({"windows": [2]}, 422),
        ({"windows": [2**40]}, 422),
        ({"windows": [10**30]}, 422),
        ({"taus": [1.5]}, 422),
        ({"taus": [1e300]}, 422),
        ({"taus": "some"}, 422),
        ({"labels": {"tau": "x"}}, 422),
        ({"labels": {"two words": "x"}}, 422),
        ({"labels": {"site": "a\nb"}}, 422),
        ({"detection": {"typo": 1}}, 422),
        ({"window": 64}, 422),
        ([], 422),
    ],
    ids=str,
)
def test_refused_settings_leave_the_clock_as_it_was(shared_service, fields, status):
    shared_service.send("fixed", [1.0, 2.0], time=1_700_000_000)
    before = shared_service.get("/clocks/fixed")
    reply = shared_service.http.put("/clocks/fixed", json=fields)
    assert (reply.status_code, list(reply.json())) == (status, ["detail"])
    assert shared_service.get("/clocks/fixed") == before


@pytest.mark.parametrize("name", ["kind", "tau0", "unit", "nominal_hz", "wrap", "windows", "taus", "labels"])
def test_a_setting_of_the_wrong_type_creates_no_clock(shared_service, name):
    for value in ([[]], {"a": {}}, "?", -1, True):
        reply = shared_service.http.put(
            "/clocks/mistyped", json={"kind": "frequency", "tau0": 1, name: value}
        )
        assert reply.status_code == 422, value


@pytest.mark.parametrize(
    "clock", ["UTC(NIST)", "Cs #2", "50%25?", "é時計", "'\"\\;--", "...", " ", "x" * 128]
)
def test_any_printable_id_names_a_clock(shared_service, clock):
    shared_service.send(clock, [1.0, 2.0])
    shared_service.checkpoint()
    assert shared_service.get(path_of(clock))["id"] == clock
    assert shared_service.get(f"{path_of(clock)}/samples")["phase"] == [1, 2]


@pytest.mark.parametrize("clock", ["", ".", "..", "a/b", "a\nb", "a\0", "x" * 129])
def test_other_ids_are_refused(shared_service, clock):
    reply = shared_service.http.post("/samples", json=[{"clock": clock, "tau0": 1, "phase": 0}])
    assert reply.status_code == 422
    assert "printable" in reply.json()["detail"]


def test_pages_list_every_clock_once_in_order(service):
    for clock in "dbca":
        service.send(clock, 0.0)
    first = service.get("/clocks", limit=2)
    second = service.get("/clocks", limit=2, after=first["next"])
    assert [clock["id"] for clock in first["clocks"] + second["clocks"]] == list("abcd")
    assert second["next"] is None


@pytest.mark.parametrize(
    ("method", "address", "cause"),
    [
        ("DELETE", "/clocks/kept?to=1700000000", "to is not known"),
        ("PUT", "/clocks/kept/baseline?from=1700000000", "from is not known"),
        ("POST", "/hat?statistic=mdev", "statistic is not known"),
        ("GET", "/events?clock=kept&clock=other", "clock is given more than once"),
        ("GET", "/clocks/kept/stability?taus=1&taus=2", "taus is given more than once"),
    ],
)
def test_no_parameter_is_ignored_in_silence(shared_service, method, address, cause):
    shared_service.send("kept", [1.0, 2.0], time=1_700_000_000)
    reply = shared_service.http.request(method, address)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert shared_service.get("/clocks/kept")["samples"] == 2
