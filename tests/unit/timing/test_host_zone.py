import shutil
import subprocess
import zoneinfo
from datetime import datetime

import pytest

from tickd.timing.host_zone import host_zone, host_zone_fault
from tickd.timing.zone_files import system_file
from tickd.timing.zones import reload_changed_zones, zone_named

ZONES = "/usr/share/zoneinfo"


@pytest.fixture
def own_zones(tmp_path):
    zoneinfo.reset_tzpath([tmp_path])
    yield tmp_path
    zoneinfo.reset_tzpath()


@pytest.mark.parametrize(
    "setting",
    [
        "",
        "JST-9",
        "GMT+2",
        "<+0545>-5:45",
        "CET-1CEST,M3.5.0,M10.5.0/3",
        "AEST-10AEDT,M10.1.0,M4.1.0/3",
        "EST5EDT",
        ":Europe/Berlin",
        f":{ZONES}/Asia/Tokyo",
        ":{copy}",
        "{copy}",
        "/no/such/file",
        "Mars/Olympus",
    ],
)
def test_the_hosts_zone_shows_what_date_shows(setting, tmp_path, monkeypatch):
    copy = shutil.copy(f"{ZONES}/America/Los_Angeles", tmp_path / "copy")
    monkeypatch.setenv("TZ", setting.format(copy=copy))
    instants = range(1_800_000_000, 1_832_000_000, 4 * 3600 + 1800)
    asked = "".join(f"@{instant}\n" for instant in instants)
    shown = subprocess.check_output(["date", "-f", "-", "+%F %R"], input=asked, text=True)
    zone = zone_named(host_zone())
    assert [f"{datetime.fromtimestamp(i, zone):%F %R}" for i in instants] == shown.splitlines()
    assert bool(host_zone_fault()) == (setting in ("/no/such/file", "Mars/Olympus"))


def test_a_zone_keeps_its_iana_name_and_a_rule_is_none(monkeypatch):
    monkeypatch.setenv("TZ", f":{system_file('Asia/Tokyo')}")  # A Python may bring its own.
    assert host_zone() == "Asia/Tokyo"
    with pytest.raises(ValueError, match="unknown time zone"):
        zone_named("GMT+2")


def test_new_rules_are_taken_up_once_their_file_is_whole(own_zones):
    def offset():
        return f"{datetime(2027, 1, 1, tzinfo=zone_named('Changing')):%z}"

    shutil.copy(f"{ZONES}/Asia/Tokyo", own_zones / "Changing")
    reload_changed_zones()
    assert (offset(), reload_changed_zones()) == ("+0900", False)
    with open(f"{ZONES}/Europe/Berlin", "rb") as file:
        berlin = file.read()
    for length in (0, 100, len(berlin) - 5):
        (own_zones / "Changing").write_bytes(berlin[:length])
        assert (reload_changed_zones(), offset()) == (False, "+0900")
    (own_zones / "Changing").write_bytes(berlin)
    assert (reload_changed_zones(), offset()) == (True, "+0100")
