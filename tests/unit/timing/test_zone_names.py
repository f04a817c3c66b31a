import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tickd.config.values import zone


def suggestions(typed):
    with pytest.raises(ValueError, match="unknown time zone") as error:
        zone(typed)
    return re.findall('"(.*?)"', str(error.value).partition("did you mean")[2])


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("utc", "UTC"),
        ("Z", "UTC"),
        ("europe/berlin", "Europe/Berlin"),
        (" AMERICA/NEW YORK ", "America/New_York"),
        ("Etc/GMT+2", "Etc/GMT+2"),
    ],
)
def test_a_name_is_found_whatever_its_case(typed, name):
    assert zone(typed) == name


@pytest.mark.parametrize(
    ("typed", "hours"),
    [
        ("GMT+2", 2),
        ("gmt-5", -5),
        ("UTC +10", 10),
        ("UTC\u221208:00", -8),
        ("+0100", 1),
        ("UTC+0", 0),
        ("UTC+5:30", 5.5),
        ("+0545", 5.75),
        ("GMT-9:30", -9.5),
    ],
)
def test_what_is_suggested_for_an_offset_has_that_offset(typed, hours):
    offsets = {ZoneInfo(name).utcoffset(datetime(2027, 1, 1)) for name in suggestions(typed)}
    assert offsets == {timedelta(hours=hours)}


@pytest.mark.parametrize("typed", ["GMT+25", "GMT+5.5", "Etc/UTC+2", "GMT+2h", "CET+1", "CEST"])
def test_no_zone_is_suggested_for_its_letters_alone(typed):
    assert suggestions(typed) == []


def test_a_city_is_suggested_by_its_present_name_and_continent():
    assert "Asia/Kolkata" in suggestions("UTC+5:30")
    assert suggestions("Europe/Tokyo") == ["Asia/Tokyo"]
