"""Daemons' logs through the commands, with no flag for their polling, servo or steering."""

import json
import subprocess
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from running import TAUWATCH, Service, wait_until

T0 = 1_700_000_000
NOISE = np.random.default_rng(1).normal(0, 1, 2000)


def tracking(times, left=0.0, leap="N  1"):
    return "".join(
        f"{datetime.fromtimestamp(at, UTC):%F %T} 192.0.2.1 2 -3.541 0.075 {2e-6 * value:.3e} {leap} 2.9e-06 {left:.3e} 1.5e-04 3.4e-05 8.3e-05\n"
        for at, value in zip(times, NOISE, strict=False)
    )


def ptp4l(times, state=2):
    return "".join(
        f"ptp4l[{at:.3f}]: master offset {20 * value:.0f} s{state} freq +1000 path delay 800\n"
        for at, value in zip(times, NOISE, strict=False)
    )


def run(*words):
    return subprocess.run([TAUWATCH, *map(str, words)], capture_output=True, text=True, check=False)


def test_a_feed_goes_on_when_the_poll_changes_and_needs_only_the_write_token(tmp_path):
    log, fixed = tmp_path / "tracking.log", T0 + 64 * np.arange(100)
    later = fixed[-1] + np.cumsum([128, 256, 2, 2, 16, 1024])
    log.write_text(tracking(fixed))
    with Service(tmp_path / "data", write_token="w" * 32, admin_token="a" * 32) as service:

        def clock():
            return service.http.get("/clocks/tracking").json()

        with subprocess.Popen(
            [TAUWATCH, "feed", log, "--follow", "--url", service.url, "--token", "w" * 32]
        ) as feed:
            try:
                wait_until(lambda: clock().get("samples") == 100, 60)
                assert [clock()[name] for name in ("irregular", "steered", "servo")] == [
                    False,
                    True,
                    "locked",
                ]
                with log.open("a") as file:
                    file.write(tracking(later, left=5.0) + tracking([later[-1] + 64], leap="?  0"))
                wait_until(lambda: clock()["servo"] == "unlocked")
            finally:
                feed.terminate()
        assert (clock()["irregular"], clock()["offset"]) == (True, pytest.approx(-5, rel=1e-4, abs=0))
        assert service.get("/clocks/tracking/samples")["time"] == [*fixed, *later]


def test_an_upload_of_a_log_whose_rate_rises_keeps_every_sample(service):
    times = np.append(np.arange(1000.0, 1300), 1300 + np.arange(400) / 16)
    reply = service.http.post("/samples", content=ptp4l(times), headers={"content-type": "text/plain"}).json()
    assert (reply["accepted"], reply["warnings"], service.get("/clocks/ptp4l")["irregular"]) == (
        700,
        [],
        True,
    )


@pytest.mark.parametrize(("left", "code"), [(0.0, 0), (5.0, 3)])
def test_analyze_sees_what_chrony_has_yet_to_slew_out(tmp_path, left, code):
    (log := tmp_path / "tracking.log").write_text(
        tracking(T0 + np.cumsum([2] * 3 + [64] * 30 + [128] * 30), left)
    )
    done = run("analyze", log, "--max-offset", 1e-3)
    assert (done.returncode, "irregular, tau0 64 s, 63 samples" in done.stdout) == (code, True)
    assert ("offset reached -5 s" in done.stdout) == bool(code)


def test_analyze_reports_a_servo_that_stays_in_s0_or_in_holdover(tmp_path):
    holdover = "".join(
        f"ts2phc[{1000 + i}.000]: eth1 offset {i:10} s3 freq +12 holdover\n" for i in range(100)
    )
    (log := tmp_path / "ptp.log").write_text(
        ptp4l(np.arange(1000, 1500)) + ptp4l(np.arange(1560, 1700), 0) + holdover
    )
    found = [
        (e["kind"], e["severity"], e["cause"])
        for clock in json.loads(run("analyze", log, "--json").stdout)
        for e in clock["events"]
    ]
    assert found == [("unlocked", "warning", None), ("unlocked", "warning", "holdover")]


@pytest.mark.parametrize(
    ("faults", "kinds"),
    [
        (["offset:at=0"], ["offset_exceeded"]),
        (["holdover:duration=100"], ["unlocked"]),
        (["outage:at=9000,duration=100", "phase_jump:at=9050,size=1e-7"], ["phase_jump"]),
        (["slow_polling:at=6000", "noise:at=9000"], ["stability_degraded"]),
    ],
)
def test_each_can_be_rehearsed(shared_service, faults, kinds):
    clock = f"c{time.monotonic_ns()}"
    done = run(
        "simulate", "--url", shared_service.url, "--clock", clock, *(f"--fault={fault}" for fault in faults)
    )
    assert ([event["kind"] for event in shared_service.events(clock)], done.stderr) == (kinds, "")


def test_an_undated_log_of_an_irregular_clock_is_known_when_it_is_fed_again(service, tmp_path):
    (log := tmp_path / "ptp.log").write_text(ptp4l(1000 + np.arange(400) / 8))
    service.http.put("/clocks/ptp4l", json={"kind": "phase", "tau0": 1, "irregular": True})
    counts = [run("feed", log, "--url", service.url).stdout.splitlines()[-1] for _ in range(2)]
    assert [count.split(", ")[::2] for count in counts] == [
        ["ptp4l: 400 accepted", "0 skipped"],
        ["ptp4l: 0 accepted", "400 skipped"],
    ]


def test_a_restart_does_not_take_tdev_from_a_fixed_poll(service, tmp_path):
    times = T0 + np.cumsum([16] * 400 + [2] * 3 + [16] * 400)
    (log := tmp_path / "tracking.log").write_text(tracking(times) + tracking(times[-1:], leap="?  0"))
    assert run("feed", log, "--url", service.url).returncode == 0
    assert [service.get("/clocks/tracking")[name] for name in ("samples", "servo")] == [803, "unlocked"]
    (analysed,) = json.loads(run("analyze", log, "--statistic", "tdev", "--json").stdout)
    served = service.get("/clocks/tracking/stability", statistic="tdev", window="all")
    assert served["points"][0]["deviation"] == pytest.approx(
        analysed["stability"]["points"][0]["deviation"], rel=1e-9, abs=0
    )
