"""How the jobs of one name have gone, in a form that can be added up."""

import math

from msgspec import Struct

from tickd.model.job import Outcome

_SHORTEST = 0.0001
_BINS_TO_DOUBLE = 8  # So the middle of a bin is within 5% of all that it holds.


class Timings(Struct, array_like=True):
    """A histogram of durations. Its bins get wider by a fixed factor, and only used ones exist."""

    total: float = 0.0
    bins: dict[int, int] = {}

    @property
    def count(self) -> int:
        return sum(self.bins.values())

    def note(self, seconds: float) -> None:
        at = 0
        if seconds > 0:  # A clock may have been set back.
            self.total += seconds
            if seconds > _SHORTEST:
                at = int(math.log2(seconds / _SHORTEST) * _BINS_TO_DOUBLE)
        bins = self.bins
        bins[at] = bins.get(at, 0) + 1

    def add(self, other: "Timings") -> None:
        self.total += other.total
        bins = self.bins
        for at, count in other.bins.items():
            bins[at] = bins.get(at, 0) + count

    def quantile(self, share: float) -> float | None:
        """The duration that this share of all did not exceed. None if there are none."""
        left = share * self.count
        for at in sorted(self.bins):
            if (left := left - self.bins[at]) <= 1e-9:
                return float(_SHORTEST * 2 ** ((at + 0.5) / _BINS_TO_DOUBLE))
        return None


class JobStats(Struct, omit_defaults=True):
    """`retried` counts the attempts that failed and left another to come."""

    waits: Timings
    runs: Timings
    done: int = 0
    failed: int = 0
    retried: int = 0

    @classmethod
    def empty(cls) -> "JobStats":
        return cls(Timings(), Timings())

    @property
    def attempts(self) -> int:
        return self.done + self.failed + self.retried

    def count(self, outcome: Outcome) -> None:
        """A job that was cancelled, released or put back unstarted is not counted."""
        if outcome.kind == "done":
            self.done += 1
        elif outcome.kind == "failed":
            self.failed += 1
        elif outcome.kind == "again" and "error" in (outcome.record or ()):
            self.retried += 1

    def add(self, other: "JobStats") -> None:
        self.waits.add(other.waits)
        self.runs.add(other.runs)
        self.done += other.done
        self.failed += other.failed
        self.retried += other.retried


class Report(Struct):
    """The stats of each job name, from some moment on. One worker's, or the sum of many."""

    start: float
    jobs: dict[str, JobStats] = {}

    def of(self, job: str) -> JobStats:
        if (stats := self.jobs.get(job)) is None:
            stats = self.jobs[job] = JobStats.empty()
        return stats

    def add(self, other: "Report") -> None:
        for job, stats in other.jobs.items():
            self.of(job).add(stats)
