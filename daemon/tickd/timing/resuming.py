"""Where a task goes on after the clock was set back, or its zone has changed."""

import math

from tickd.model.units import DAY
from tickd.timing.schedule import Schedule
from tickd.timing.zones import offset_at


def is_worth_waiting_for(schedule: Schedule, done: float, now: float) -> bool:
    """Whether to wait until the clock is past a slot that is done, so that no slot repeats."""
    near = not schedule.wildcard and done - now <= DAY
    return (near or schedule.after(now) == done) and schedule.has_slot_at(done)


def after_zone_change(
    old: Schedule, new: Schedule, until: float, last_seen: float, now: float
) -> float | None:
    """The next slot of a task whose slots under the old rules are accounted for up to `until`.

    The rules are those for summer time: a fixed time that comes again does not run again, and one
    that is skipped runs at the change.
    """
    if new.wildcard:
        return old.after(until, now) or new.after(max(until, last_seen))
    same_time = until - _shift(old, new, until)
    slot = new.after(same_time if old.has_slot_at(until) else min(same_time, max(until, now)))
    if slot is None or slot > now or (shift := _shift(old, new, slot)) <= 0:
        return slot
    return max(min(slot + shift, math.floor(now)), math.floor(until) + 1)


def _shift(old: Schedule, new: Schedule, instant: float) -> float:
    return offset_at(instant, new.zone) - offset_at(instant, old.zone)
