import pytest

from tauwatch.errors import InputError
from tauwatch.limits.limit import Limit
from tauwatch.settings import settings_from
from tauwatch.validation import convert


def test_a_wrong_choice_is_told_the_right_ones():
    with pytest.raises(InputError, match=r"^kind: 'time' is not one of frequency, phase$"):
        settings_from({"kind": "time", "tau0": 1})


def test_choices_are_found_inside_lists_and_unions():
    with pytest.raises(InputError, match=r"^\[1\].statistic: 'allan' is not one of .*oadev"):
        convert(["PRTC-A", {"statistic": "allan"}], tuple[Limit | str, ...])
