"""What is remembered of the system clock's jumps, since either side of one may be the wrong one."""

from msgspec import Struct

SMALL_CORRECTION = 10.0
LEAP = 3 * 3600.0
_REMEMBERED = 8


class Leap(Struct, frozen=True):
    """Hours or more that no supervisor saw: a step forward, a suspend or downtime."""

    start: float
    end: float


class SetBack(Struct):
    """The clock had run from `start` to `end`. `reached` has the marks that were moved back."""

    start: float
    end: float
    resume_from: float
    reached: dict[str, float] = {}


class ClockLog(Struct):
    """The clock has run without a jump from `since` to at least `seen`."""

    since: float | None = None
    seen: float | None = None
    leaps: list[Leap] = []
    set_backs: list[SetBack] = []

    def start(self, latest_mark: float | None, now: float) -> None:
        last = max((one for one in (self.seen, latest_mark) if one is not None), default=now)
        if self.since is None:
            self.since = last
        self.move(last, now)

    def move(self, last: float, now: float) -> None:
        """The clock said `last`, and the next that is known of it is `now`."""
        self.seen = now
        if now - last >= LEAP:
            self.since, self.leaps = now, [*self.leaps[1 - _REMEMBERED :], Leap(last, now)]
        elif last - now > SMALL_CORRECTION:
            self._set_back(last, now)

    def rewind(self, task: str, until: float, now: float) -> float:
        """Where a task goes on whose mark lies in the future. The mark is remembered."""
        if not self.set_backs:
            return now
        latest = self.set_backs[-1]
        latest.reached[task] = max(until, latest.reached.get(task, until))
        return min(now, latest.resume_from)

    def past_repeats(self, task: str, until: float, now: float) -> float:
        """A task's mark, moved past the slots that it had before the clock was set back."""
        for set_back in self.set_backs:
            if (reached := set_back.reached.get(task)) is None:
                continue
            if reached <= now:
                until = max(until, set_back.reached.pop(task))
            elif until < set_back.start <= now:
                until = now
        return until

    def unseen_within(self, seconds: float, now: float) -> float:
        """By how much leaps have lengthened the last `seconds`, as the clock shows them."""
        unseen = 0.0
        for leap in reversed(self.leaps):
            if leap.end > now - seconds - unseen:
                unseen += leap.end - leap.start
        return unseen

    def _set_back(self, last: float, now: float) -> None:
        # If this undoes a leap, the slots since its start have had no chance to run yet.
        resume_from = max((x.start for x in self.leaps if x.start <= now < x.end), default=now)
        resume_from = max([resume_from, *(x.end for x in self.set_backs if x.end <= now)])
        start = last if self.since is None else self.since
        self.since, self.leaps = now, [leap for leap in self.leaps if leap.end <= now]
        if len(self.set_backs) >= _REMEMBERED:
            self.set_backs.remove(min(self.set_backs, key=lambda old: bool(old.reached)))
        self.set_backs.append(SetBack(start, last, resume_from))
