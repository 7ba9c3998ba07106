import pytest

from tauwatch import InputError
from tauwatch.series.ids import check_clock_id
from tauwatch.settings import settings_from

PLAIN = {"kind": "phase", "tau0": 1}


def test_the_unit_follows_from_the_kind_and_the_nominal_frequency():
    assert settings_from(PLAIN).unit == "s"
    assert settings_from({**PLAIN, "kind": "frequency"}).unit == "fractional"
    assert settings_from({**PLAIN, "kind": "frequency", "nominal_hz": 1e7}).unit == "hz"


def test_windows_are_sorted_and_track_only_the_taus_that_fit():
    settings = settings_from({**PLAIN, "windows": [64, 10, 64], "taus": [1, 4, 5]})
    assert settings.windows == (10, 64)
    assert settings.tracked() == ((10, 1), (10, 4), (64, 1), (64, 4), (64, 5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": None}, "kind is not known"),
        ({"kind": "time"}, "kind"),
        ({"tau0": None}, "tau0 is not known"),
        ({"tau0": -1}, "tau0"),
        ({"tau0": 1e-9}, "tau0"),
        ({"tau0": float("nan")}, "tau0"),
        ({"unit": "ppm"}, "no unit of phase"),
        ({"nominal_hz": 1e7}, "nominal_hz goes with"),
        ({"kind": "frequency", "unit": "hz"}, "need nominal_hz"),
        ({"kind": "frequency", "nominal_hz": 0}, "nominal_hz"),
        ({"kind": "frequency", "wrap": 1}, "wrap goes with phase"),
        ({"wrap": 0}, "wrap"),
        ({"windows": []}, "1 to 8 windows"),
        ({"windows": [3]}, "slots long"),
        ({"windows": [10**30]}, "slots long"),
        ({"taus": "all"}, "choose fewer"),
        ({"taus": [1.5]}, "whole multiple"),
        ({"taus": [1e6]}, "none of the taus"),
        ({"labels": {"1st": "a"}}, "label name"),
        ({"labels": {"tau": "a"}}, "is taken"),
        ({"labels": {"site": "a\nb"}}, "printable"),
        ({"detection": {"smallest_ratio": 1}}, "smallest_ratio"),
        ({"export": {"windows": [64]}}, "window 64 cannot be exported"),
        ({"windows": [64, 20000], "export": {"statistics": ["theo1"]}}, "theo1 is too slow"),
        (
            {"windows": [20000], "limits": [{"statistic": "theo1", "points": [{"tau": 3, "limit": 1}]}]},
            "theo1 is too slow",
        ),
        ({"widnows": [8]}, "widnows"),
    ],
)
def test_bad_settings_get_one_line_that_names_the_cause(change, message):
    with pytest.raises(InputError, match=message) as refusal:
        settings_from({**PLAIN, **change})
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("clock", ["G01", "UTC(NIST)", "Cs #2", "é" * 128])
def test_the_names_that_labs_use_are_ids(clock):
    assert check_clock_id(clock) is None


@pytest.mark.parametrize("clock", ["", ".", "..", "a/b", "a\n", "x" * 129, 5])
def test_a_name_that_no_path_can_hold_is_refused(clock):
    with pytest.raises(InputError, match="printable characters"):
        check_clock_id(clock)
