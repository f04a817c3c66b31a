import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickd.model.job_stats import Timings

DURATIONS = st.lists(st.floats(0.001, 1e6), min_size=1, max_size=50)


@given(DURATIONS, DURATIONS, st.sampled_from([0.5, 0.95]))
def test_a_quantile_of_two_workers_timings_is_within_a_twentieth(first, second, share):
    ours, theirs = Timings(), Timings()
    for timings, durations in ((ours, first), (theirs, second)):
        for seconds in durations:
            timings.note(seconds)
    ours.add(theirs)
    both = sorted(first + second)
    assert ours.quantile(share) == pytest.approx(
        both[math.ceil(share * len(both) - 1e-9) - 1], 0.05
    )
    assert (ours.count, ours.total) == (len(both), pytest.approx(sum(both)))


def test_no_durations_have_no_quantile_and_a_negative_one_counts_as_none():
    timings = Timings()
    assert timings.quantile(0.5) is None
    timings.note(-3)
    assert timings.total == 0 and timings.quantile(0.5) < 0.001
