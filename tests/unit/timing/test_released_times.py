"""No released expression changes its meaning, whichever croniter is installed."""

import zlib
from itertools import product
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from tickd.timing import fields
from tickd.timing.cron import parse_cron

# A zone's rules for later years may still change.
START_OF_2025 = 1735689600


def summary(expression, zone, start):
    cron, slot, slots = parse_cron(expression, seed=str(start)), start, []
    while len(slots) < 12 and (slot := cron.after(slot, ZoneInfo(zone))):
        if slot >= START_OF_2025 and zone != "UTC":
            break
        slots.append(int(slot))
    return f"{slots[0] if slots else 'never'}\t{zlib.crc32(str(slots).encode()):08x}"


def test_three_thousand_expressions_keep_their_times():
    _, *lines = Path(__file__).with_name("released_times.tsv").read_text().splitlines()
    cases = [line.split("\t", 3) for line in lines]
    changed = [case for case in cases if summary(case[0], case[1], int(case[2])) != case[3]]
    assert (len(cases), changed) == (3000, [])


@pytest.mark.parametrize("field", fields.FIELDS, ids=lambda field: field.title)
def test_every_range_counts_on_around_the_end_of_its_field(field):
    size = 7 if field is fields.WEEKDAY else field.high - field.low + 1
    numbers = range(field.low, field.high + 1)
    for first, last, step in product(numbers, numbers, (1, 2, 3, 7, 59)):
        counted = range(first, last + 1 + size * (last < first), step)
        expected = sorted({(number - field.low) % size + field.low for number in counted})
        assert list(fields.parse_numbers(field, f"{first}-{last}/{step}")) == expected
