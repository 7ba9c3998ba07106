import gzip

import numpy as np
import pytest

EPOCH = 1_700_000_000
TABLE = "time,phase (ns)\n" + "".join(f"{EPOCH + 30 * i},{i % 7}.5\n" for i in range(40))
PEERS = "".join(
    f"60000 {8 * i}.000 {peer} 9614 0.00000{i % 7}100 0.001 0.001 0.0001\n"
    for i in range(20)
    for peer in ("192.0.2.1", "192.0.2.2")
)


def upload(service, path, body, media=None, **parameters):
    return service.http.post(
        path, content=body, params=parameters, headers={"content-type": media} if media else {}
    )


@pytest.mark.parametrize(
    "media", [None, "text/csv", "application/octet-stream", "application/x-www-form-urlencoded"]
)
@pytest.mark.parametrize(
    "pack", [str.encode, lambda text: gzip.compress(text.encode()), lambda text: text.encode("utf-16")]
)
def test_a_file_is_known_by_its_content_whatever_it_is_labelled(shared_service, media, pack):
    shared_service.http.delete("/clocks/c")
    reply = upload(shared_service, "/clocks/c/samples", pack(TABLE), media, kind="phase").json()
    assert (reply["accepted"], reply["warnings"]) == (40, [])
    assert reply["clocks"] == [
        {"clock": "c", "format": "table", "kind": "phase", "unit": "ns", "tau0": 30, "samples": 40}
    ]
    assert shared_service.get("/clocks/c/samples")["phase"][:2] == pytest.approx(
        [0.5e-9, 1.5e-9], rel=1e-15, abs=0
    )


def test_a_batch_with_a_byte_order_mark_is_not_taken_for_a_file(shared_service):
    body = '{"tau0": 1, "phase": 1e-9}'.encode("utf-8-sig")
    labelled = upload(shared_service, "/clocks/marked/samples", body, "application/json")
    assert upload(shared_service, "/clocks/marked/samples", body).json() == labelled.json()


def test_floats_are_never_taken_for_a_file(service):
    values = np.random.default_rng(0).normal(0, 1e-12, 300)
    for count in (1, 2, 3):
        for part in values.reshape(-1, count)[:30]:
            assert (
                upload(
                    service,
                    "/clocks/c/samples",
                    part.tobytes(),
                    "application/octet-stream",
                    kind="phase",
                    tau0=1,
                ).json()["accepted"]
                == count
            )


def test_a_file_is_converted_to_the_unit_of_its_clock_and_can_be_sent_again(service):
    service.http.put("/clocks/c", json={"kind": "phase", "tau0": 30, "unit": "ps"})
    assert [upload(service, "/clocks/c/samples", TABLE).json()["skipped"] for _ in range(2)] == [0, 40]
    assert service.get("/clocks/c/samples")["phase"][0] == pytest.approx(500, rel=1e-12, abs=0)


def test_a_file_of_several_clocks_gives_them_all_or_the_one_named(service):
    assert "several clocks" in upload(service, "/clocks/x/samples", PEERS).json()["detail"]
    assert upload(service, "/clocks/192.0.2.2/samples", PEERS).json()["accepted"] == 20
    assert upload(service, "/samples", PEERS, prefix="a:").json()["accepted"] == 40
    assert [clock["id"] for clock in service.get("/clocks")["clocks"]] == [
        "192.0.2.2",
        "a:192.0.2.1",
        "a:192.0.2.2",
    ]


def test_a_bad_last_line_stores_nothing_unless_it_may_be_skipped(service):
    broken = TABLE + f"{EPOCH + 1200},soon\n"
    refused = upload(service, "/clocks/c/samples", broken)
    assert (refused.status_code, "line 42" in refused.json()["detail"], service.get("/clocks")["clocks"]) == (
        422,
        True,
        [],
    )
    assert (
        "line 42" in upload(service, "/clocks/c/samples", broken, skip_bad_lines=True).json()["warnings"][0]
    )


def test_a_start_without_a_zone_is_in_the_one_named(service):
    upload(
        service,
        "/clocks/c/samples",
        "1e-9\n",
        kind="phase",
        tau0=1,
        start="2020-01-01T09:00",
        timezone="Asia/Tokyo",
    )
    assert service.get("/clocks/c/samples")["time"] == [1577836800]


def test_a_json_log_of_the_journal_is_a_file_and_no_batch(service):
    line = '{"__REALTIME_TIMESTAMP": "17000000%02d000000", "SYSLOG_IDENTIFIER": "ptp4l", "MESSAGE": "[%d.000] master offset %d s2 freq +1 path delay 500"}\n'
    reply = upload(service, "/clocks/c/samples", "".join(line % (n, n, n) for n in range(5)))
    assert reply.json().get("accepted") == 5, reply.text


def test_values_without_times_start_where_the_user_says(service):
    upload(service, "/clocks/c/samples", "1e-9\n2e-9\n3e-9\n", kind="phase", tau0=10, start="2020-01-01")
    assert service.get("/clocks/c/samples")["time"] == [1577836800, 1577836810, 1577836820]
