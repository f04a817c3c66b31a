"""The schedule, against a cron that wakes every minute and looks at the clock."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from hypothesis import given, settings
from hypothesis import strategies as st

from tickd.model.task import Window
from tickd.timing.cron import parse_cron
from tickd.timing.schedule import Schedule

CHANGES = {
    "America/New_York": ["2027-03-14", "2027-11-07"],
    "Europe/London": ["2027-03-28", "2027-10-31"],
    "Australia/Lord_Howe": ["2027-04-04", "2027-10-03"],
    "America/Santiago": ["2023-04-02", "2023-09-03"],
    "America/Havana": ["2023-03-12", "2023-11-05"],
    "Asia/Kathmandu": ["2028-02-29"],
}


@st.composite
def field(draw, low, high):
    """A field's text, and the values that it means."""
    number = st.integers(low, high) | st.integers(low, low + 3)
    kind = draw(st.sampled_from(["star", "star", "step", "list", "range"]))
    step = draw(st.integers(1, high))
    if kind == "star":
        return "*", set(range(low, high + 1))
    if kind == "step":
        return f"*/{step}", set(range(low, high + 1, step))
    if kind == "list":
        values = draw(st.sets(number, min_size=1, max_size=4))
        return ",".join(map(str, values)), values
    first, last = sorted(draw(st.tuples(number, number)))
    return f"{first}-{last}/{step}", set(range(first, last + 1, step))


@st.composite
def span(draw):
    zone = draw(st.sampled_from(sorted(CHANGES)))
    day = datetime.fromisoformat(draw(st.sampled_from(CHANGES[zone]))).replace(
        tzinfo=ZoneInfo(zone)
    )
    start = int(day.timestamp()) + draw(st.integers(-86400, 4 * 3600))
    return zone, start, start + 2 * 86400


windows = st.none() | st.builds(Window, st.integers(0, 1439), st.integers(0, 1439))


def is_open(wall, between, unless_between):
    def inside(window):
        minute = wall.hour * 60 + wall.minute
        if window.first <= window.last:
            return window.first <= minute <= window.last
        return minute >= window.first or minute <= window.last

    return (not between or inside(between)) and not (unless_between and inside(unless_between))


def model(fields, zone, start, end):
    minutes, hours, days, weekdays = (values for _, values in fields)
    stars = [text.startswith("*") for text, _ in fields]

    def matches(wall):
        day = [wall.day in days, bool({wall.isoweekday(), wall.isoweekday() % 7} & weekdays)]
        on_day = all(day) if stars[2] or stars[3] else any(day)
        return wall.minute in minutes and wall.hour in hours and on_day

    latest = None
    for instant in range(start // 60 * 60 - 3 * 3600, end + 1, 60):
        wall = datetime.fromtimestamp(instant, ZoneInfo(zone)).replace(tzinfo=None)
        walls = [wall]
        if latest and not (stars[0] or stars[1]):  # Every wall time that was not seen before.
            gap = int((wall - latest).total_seconds() // 60)
            walls = [latest + timedelta(minutes=n + 1) for n in range(gap)]
        latest = max(latest or wall, wall)
        if instant > start and any(map(matches, walls)):
            yield instant, wall


@given(st.tuples(field(0, 59), field(0, 23), field(1, 31), field(0, 7)), span(), windows, windows)
def test_cron_slots_and_their_count_match_the_model(fields, span, between, unless_between):
    zone, start, end = span
    minute, hour, day, weekday = (text for text, _ in fields)
    cron = parse_cron(f"{minute} {hour} {day} * {weekday}")
    schedule = Schedule(cron, 0, zone, between, unless_between)
    expected = [at for at, wall in model(fields, *span) if is_open(wall, between, unless_between)]
    assert list(schedule.slots(start, end)) == expected
    assert schedule.span(start, end) == (len(expected), expected[-1] if expected else start)


@given(st.integers(45, 9000), span(), windows, windows)
def test_interval_slots_and_their_count_match_the_model(every, span, between, unless_between):
    zone, start, end = span
    schedule = Schedule(None, every, zone, between, unless_between)
    expected = [
        instant
        for instant in range((start // every + 1) * every, end + 1, every)
        if is_open(datetime.fromtimestamp(instant, ZoneInfo(zone)), between, unless_between)
    ]
    assert list(schedule.slots(start, end)) == expected
    assert schedule.span(start, end) == (len(expected), expected[-1] if expected else start)


@settings(max_examples=60)
@given(
    st.tuples(field(0, 59), field(0, 23), field(1, 31), field(0, 7)),
    span(),
    st.integers(3 * 86400, 380 * 86400),
    windows,
)
def test_a_long_span_counts_what_its_days_count(fields, span, length, between):
    zone, middle, _ = span
    minute, hour, day, weekday = (text for text, _ in fields)
    schedule = Schedule(parse_cron(f"{minute} {hour} {day} * {weekday}"), 0, zone, between)
    start, end = middle - length // 2, middle + length // 2
    days = [schedule.span(at, min(at + 86400, end)) for at in range(start, end, 86400)]
    last = max((last for count, last in days if count), default=start)
    assert schedule.span(start, end) == (sum(count for count, _ in days), last)
