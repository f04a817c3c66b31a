"""What each call of a builder promises, to find the calls that another call has undone.

A promise is about one part of the task: a cron field, the interval or a key.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tickd.config.builder_calls import BuilderCall

MINUTE, HOUR, DAY, MONTH, WEEKDAY, INTERVAL = range(6)
Part = int | str

_RARER_THAN_DAILY = re.compile("week(ly|ly_on)|.*monthly.*|last_day_of_month|quarterly.*|yearly.*")
_ADVICE = {
    WEEKDAY: "name all the days in one call, as in days(1, 5)",
    DAY: "name all the days in one call, as in days_of_month(1, 15)",
    INTERVAL: "an interval has no time of day, so keep one of the two",
}


class Promise(NamedTuple):
    """`value` is the part's value, or a pattern if the call leaves room for others."""

    call: BuilderCall
    part: Part
    value: object

    def is_kept_in(self, parts: Mapping[Part, object]) -> bool:
        if isinstance(self.value, re.Pattern):
            return bool(self.value.fullmatch(str(parts[self.part])))
        return self.value is parts[self.part] or self.value == parts[self.part]


class Promises:
    def __init__(self) -> None:
        self.own: list[Promise] = []
        self._of_groups: list[Promise] = []

    def inherit(self, group: "Promises", parts: Mapping[Part, object]) -> None:
        """What the group itself has broken is reported for each of its tasks."""
        self._of_groups += [*group._of_groups, *group.own]
        self.own += [promise for promise in group._binding() if not promise.is_kept_in(parts)]

    def surprises(self, parts: Mapping[Part, object], schedule: str) -> Iterator[str]:
        """Sentences for the user. `schedule` is what the calls amount to."""
        binding = self._binding()
        broken = {p.call: p.part for p in binding if not p.is_kept_in(parts)}
        if any(_RARER_THAN_DAILY.fullmatch(p.call.name) for p in (*self._of_groups, *self.own)):
            broken |= {p.call: HOUR for p in self.own if p.call.name == "daily"}
        for call, part in broken.items():
            if isinstance(part, str):
                yield f"{call} has no effect, since a later call sets {part} again; keep one"
            else:
                advice = _ADVICE.get(part, "keep one, or define two tasks")
                yield f"another call undoes {call}, so the schedule is {schedule}; {advice}"
        yield from self._about_days(parts, schedule)

    def _about_days(self, parts: Mapping[Part, object], schedule: str) -> Iterator[str]:
        calls = {p.part: p.call for p in (*self._of_groups, *self.own) if p.is_kept_in(parts)}
        day, weekday = (calls.get(at) for at in (DAY, WEEKDAY))
        both_limit = not any(str(parts[at]).startswith("*") for at in (DAY, WEEKDAY))
        if day and weekday and day is not weekday and both_limit:
            yield (
                f"it runs on the days of {day} and also on those of {weekday}, not only on days "
                f"that match both; if that is meant, write {schedule}"
            )
        if weekday and not day and calls.keys().isdisjoint((MINUTE, INTERVAL)):
            yield f'{weekday} alone runs it every minute of those days; add at("9:00") or the like'
        is_monthly = day and day.name == "monthly_on" and parts[MONTH] == "*"
        if is_monthly and parts[DAY] in ("29", "30", "31"):
            yield f"{day} skips the months that are too short; last_day_of_month() skips none"

    def _binding(self) -> list[Promise]:
        return [*filter(self._still_binds, self._of_groups), *self.own]

    def _still_binds(self, promise: Promise) -> bool:
        """A group gives defaults. But `at` names no other rate, and `weekly` no other time."""
        if promise.part == INTERVAL:
            return self._is_latest(promise) and all(
                p.call.name == "at" for p in self.own if p.part in (MINUTE, INTERVAL)
            )
        is_time = promise.part == HOUR and promise.call.name in ("at", "daily_at")
        return is_time and self._is_latest(promise) and not any(map(_sets_hours, self.own))

    def _is_latest(self, promise: Promise) -> bool:
        timing = [p.call for p in self._of_groups if p.part in (MINUTE, INTERVAL)]
        return timing[-1] is promise.call


def _sets_hours(promise: Promise) -> bool:
    return promise.part in (HOUR, INTERVAL) and not isinstance(promise.value, re.Pattern)
