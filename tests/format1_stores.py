"""Small stores of storage format 1, and what the release that wrote them answered.

They are in format1_stores.tar.xz. To make it again, run this file with the Python of a checkout of a6066cf.
"""

import json
import shutil
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from clustering import Nats
from running import Service, free_port, run_command

ARCHIVE = Path(__file__).with_suffix(".tar.xz")
T0, FIRST, KEPT = 1_700_000_000, 4800, 5400
_STEPS = np.random.default_rng(1).normal(0, 30, (2, 7000))
_STEPS[0, 4500:5600] *= 4
_STEPS[1, [3000, 5000]] += 5000
# Whole numbers, which keep the archive small.
FREQUENCY, PHASE = np.rint(_STEPS[0]), np.rint(_STEPS[1].cumsum())
FREQUENCY[[700, 5300]] = PHASE[[800, 801]] = np.nan
TIMES = T0 + np.arange(7000) + np.random.default_rng(2).integers(-1, 2, 7000) / 8


def hooks(url):
    return [{"type": "webhook", "name": "pager", "url": url}]


def feed(service, start, stop):
    service.send("noisy", FREQUENCY[start:stop], kind="frequency", unit="raw", time=T0 + start)
    service.send("stated", PHASE[start:stop], unit="ps", time=TIMES[start:stop])


def before_the_checkpoint(service):
    limit = {"statistic": "mtie", "window": 4096, "points": [{"tau": 1, "limit": 2e-9}]}
    settings = {"kind": "phase", "tau0": 1, "unit": "ps", "limits": [limit], "labels": {"site": "lab"}}
    service.http.put("/clocks/stated", json=settings).raise_for_status()
    service.http.put("/clocks/idle", json={"kind": "phase", "tau0": 5}).raise_for_status()
    service.send("removed", [1.0, 2.0], time=T0)
    feed(service, 0, FIRST)


def after_the_checkpoint(service):
    points = [{"tau": 1, "deviation": 3e-11}, {"tau": 64, "deviation": 4e-12}]
    service.http.put("/clocks/stated/baseline", json={"points": points}).raise_for_status()
    service.http.put("/clocks/noisy", json={"windows": [64, 2048]}).raise_for_status()
    service.http.delete("/clocks/removed").raise_for_status()
    feed(service, FIRST, KEPT)
    lone = [{"clock": "young", "tau0": 1, "time": T0 + i, "phase": i * i * 1e-9} for i in range(3)]
    service.http.post("/samples", json=lone).raise_for_status()


def answers(service):
    """But for `stale`, which follows the wall clock."""
    ids = [clock["id"] for clock in service.get("/clocks")["clocks"]]
    paths = [f"/clocks/{clock}/{route}" for clock in ids for route in ("samples", "baseline", "stability")]
    events = [event for event in service.events() if event["kind"] != "stale"]
    return {path: service.get(path) for path in paths} | {"events": events}


def _make(folder):
    unreachable = hooks(f"http://127.0.0.1:{free_port()}")
    with Service(folder / "live", hooks=unreachable) as service:
        before_the_checkpoint(service)
        service.restart()
        after_the_checkpoint(service)
        expected = {"answers": answers(service), "waiting": service.get("/hooks")["hooks"][0]["pending"]}
        shutil.copytree(service.folder, folder / "killed", ignore=shutil.ignore_patterns("*-shm"))
        (folder / "backup").mkdir()
        run_command("backup", folder / "backup", "--data-dir", service.folder).check_returncode()
    service.folder.rename(folder / "stopped")
    (folder / "expected.json").write_text(json.dumps(expected))
    with Nats(folder / "nats") as nats, Service(folder / "node", nats=nats.url, stream_seconds=0) as node:
        before_the_checkpoint(node)
        node.run(node.node.janitor.tidy())
        after_the_checkpoint(node)


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _make(Path(scratch))
        with tarfile.open(ARCHIVE, "w:xz") as archive:
            archive.add(scratch, ".", filter=_anonymous)
