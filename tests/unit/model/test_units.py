import pytest

from tickd.model.text import printable, redact
from tickd.model.units import MB, format_duration, parse_duration, parse_size


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("250ms", 0.25),
        ("90S", 90),
        ("1h30m", 5400),
        ("1h 30m", 5400),
        ("2d", 172800),
        (1.5, 1.5),
        ("7", 7),
        ("5 min", 300),
        ("1 hour", 3600),
        ("7 Days", 604800),
        ("2\u00a0wks", 1209600),
        ("1H30M", 5400),
        ("1 hour, 30 minutes and 5 secs", 5405),
        ("1.5 hours", 5400),
        ("250 milliseconds", 0.25),
        (0, 0),
    ],
)
def test_durations(value, seconds):
    assert parse_duration(value) == seconds


@pytest.mark.parametrize(
    "value",
    [
        "",
        "5 moments",
        "1,5h",
        "1 h and",
        "-1s",
        -1,
        True,
        "1h30",
        float("nan"),
        float("inf"),
        [1],
        10**400,
    ],
)
def test_what_is_not_a_duration_is_refused(value):
    with pytest.raises(ValueError, match=r"duration|hundred years"):
        parse_duration(value)


@pytest.mark.parametrize(
    ("value", "size"),
    [("512MB", 512 * MB), ("1.5 GiB", 1536 * MB), (64, 64 * MB), ("2g", 2048 * MB), ("1kb", 1024)],
)
def test_sizes(value, size):
    assert parse_size(value) == size


@pytest.mark.parametrize("value", ["512Mi", "512m", "512M", "0.5Gi", "524288Ki", "512 megabytes"])
def test_a_size_as_kubernetes_docker_and_people_write_it(value):
    assert parse_size(value) == 512 * MB


@pytest.mark.parametrize("value", ["1mo", "6 months", "1Y", "2 years", "1y6m"])
def test_months_and_years_are_refused_with_the_reason(value):
    with pytest.raises(ValueError, match="vary in length; write days"):
        parse_duration(value)


@pytest.mark.parametrize("value", ["", "1,5GB", "lots", -1, True, float("inf")])
def test_what_is_not_a_size_is_refused(value):
    with pytest.raises(ValueError, match="not a size"):
        parse_size(value)


def test_durations_are_shown_briefly():
    assert [format_duration(s) for s in (0.25, 5, 90, 93784)] == ["250ms", "5s", "1m30s", "1d2h"]


@pytest.mark.parametrize(
    "url",
    [
        "redis://:s3cret@host:6379/0",
        "redis://user:s3cret/with@odd?chars@host",
        "unix:///run/redis.sock?password=s3cret",
        "redis://host?password=a@s3cret",
        "redis://user:s3cret",
        "user:s3cret@host",
        "cache.example:6380,password=s3cret,ssl=True",
        "unix:///run/redis.sock&password=s3cret",
    ],
)
def test_a_redacted_url_has_no_password(url):
    assert "s3cret" not in redact(url)


def test_a_redacted_url_keeps_its_address():
    assert redact("redis://u:p@[::1]:6379/2?timeout=1") == "redis://[::1]:6379/2"
    assert redact("unix:///r.sock?password=p&db=2") == "unix:///r.sock?db=2"


def test_printable_text_cannot_steer_a_terminal():
    assert printable("a\x1b[2J\nb\udcff") == "a\\x1b[2J\\nb\\udcff"
