from concurrent.futures import ThreadPoolExecutor

import pytest
from running import Service

from tauwatch_service import memory
from tauwatch_service.fleet.budget import bytes_for

CLOCK = {"kind": "phase", "tau0": 1}
ROOM = 200


@pytest.fixture
def small(tmp_path):
    with Service(tmp_path, max_memory_bytes=ROOM * bytes_for(CLOCK)) as service:
        yield service


def count(service):
    return len(service.node.fleet.clocks)


def test_a_window_past_the_budget_is_refused_before_the_journal(small):
    assert small.http.put("/clocks/a", json=CLOCK).status_code == 201
    position = small.node.fleet.position
    for clock in ("a", "new"):
        reply = small.http.put(f"/clocks/{clock}", json=CLOCK | {"windows": [2**22]})
        assert (reply.status_code, "max_memory_bytes" in reply.text) == (413, True)
    assert small.node.fleet.position == position


def test_a_row_creates_the_clocks_that_fit_and_a_removal_makes_room(small):
    names = [f"c{number}" for number in range(ROOM + 5)]
    reply = small.http.post("/samples", json={"tau0": 1, "clocks": names, "phase": [0] * len(names)}).json()
    assert (reply["accepted"], "max_memory_bytes" in reply["detail"]) == (ROOM, True)
    assert small.http.post("/clocks/more/samples", json={"tau0": 1, "phase": 0}).status_code == 413
    small.http.delete("/clocks/c0")
    assert small.send("more", 0)["accepted"] == 1


def test_requests_at_once_cannot_share_the_same_room(small):
    large = CLOCK | {"windows": [2**20]}
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda number: small.http.put(f"/clocks/c{number}", json=large), range(12)))
    assert count(small) == ROOM * bytes_for(CLOCK) // bytes_for(large)


def test_a_store_past_a_lowered_budget_opens_and_its_clocks_go_on(service):
    service.http.put("/clocks/a", json=CLOCK | {"windows": [2**22]}).raise_for_status()
    service.stop()
    with Service(service.folder, max_memory_bytes=ROOM * bytes_for(CLOCK)) as lowered:
        assert lowered.send("a", 0)["accepted"] == 1
        assert lowered.http.put("/clocks/b", json=CLOCK).status_code == 413
        assert lowered.http.put("/clocks/a", json={"windows": [128]}).status_code == 200
        assert lowered.http.put("/clocks/b", json=CLOCK).status_code == 201


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/a/b", {"a/memory.max": "5000", "a/b/memory.max": "max"}),
        ("3:cpu:/x\n4:memory:/a", {"memory/a/memory.limit_in_bytes": "5000"}),
    ],
)
def test_the_limit_of_a_control_group_or_its_parent_counts(tmp_path, memberships, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory._cgroup_limits(memberships, tmp_path) == [5000]
