"""Stats by job name, as a store keeps them.

Workers add reports. Once a minute a supervisor merges those into a total, and into one sum for each
minute, each ten minutes and each hour. The sums of one length reuse their keys in a ring, so they
take bounded room and need no pruning.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from tickd.model.job_stats import Report
from tickd.stores.contract import Statistics

_TOTAL = "total"
_decode = msgspec.json.Decoder(Report).decode


class _Ring(NamedTuple):
    period: int
    size: int

    def start_of(self, instant: float) -> int:
        return int(instant // self.period) * self.period

    def key_of(self, instant: float) -> str:
        return f"{self.period}:{int(instant // self.period) % self.size}"


_RINGS = (_Ring(60, 60), _Ring(600, 144), _Ring(3600, 168))


class Recent(NamedTuple):
    """A report for each period of `period` seconds, oldest first. The last one is under way."""

    period: int
    reports: list[Report]

    def total(self) -> Report:
        return _sum(self.reports[0].start, self.reports)


def send_report(statistics: Statistics, report_id: str, report: Report) -> None:
    statistics.report(report_id, msgspec.json.encode(report))


def merge_reports(statistics: Statistics, now: float) -> None:
    """Two supervisors that do this at once have a report in common, so only one succeeds."""
    if not (stored := statistics.read([])[0]):
        return
    reports = sorted(_readable(stored.values()), key=lambda report: report.start)
    parts = [(_TOTAL, 0, report) for report in reports] + [
        (ring.key_of(report.start), ring.start_of(report.start), report)
        for report in reports
        for ring in _RINGS
        if ring.start_of(report.start) > now - ring.period * ring.size
    ]
    before = statistics.read(list({key for key, _, _ in parts}))[1]
    sums = {key: old for key, data in before.items() for old in _readable([data])}
    for key, start, report in parts:
        if key not in sums or sums[key].start != start:
            sums[key] = Report(start)
        sums[key].add(report)
    statistics.merge(list(stored), {key: msgspec.json.encode(each) for key, each in sums.items()})


def read_total(statistics: Statistics) -> Report:
    """Since the store was made."""
    reports, sums = statistics.read([_TOTAL])
    return _sum(0, _readable([*reports.values(), *sums.values()]))


def read_recent(statistics: Statistics, seconds: int, now: float) -> Recent:
    """Of up to a week, in the shortest periods that are kept for so long."""
    ring = next(ring for ring in _RINGS if ring.period * ring.size >= seconds)
    last = ring.start_of(now)
    starts = range(last - seconds + ring.period, last + 1, ring.period)
    reports, sums = statistics.read([ring.key_of(start) for start in starts])
    merged = {report.start: report for report in _readable(sums.values())}
    periods = {start: merged.get(start) or Report(start) for start in starts}
    for report in _readable(reports.values()):
        if period := periods.get(ring.start_of(min(report.start, now))):
            period.add(report)
    return Recent(ring.period, list(periods.values()))


def _sum(start: float, reports: Iterable[Report]) -> Report:
    total = Report(start)
    for report in reports:
        total.add(report)
    return total


def _readable(stored: Iterable[bytes]) -> Iterator[Report]:
    """A damaged one must not stop all the others from being merged."""
    for data in stored:
        with suppress(msgspec.DecodeError):
            yield _decode(data)
