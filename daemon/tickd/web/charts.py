"""The geometry of the charts. Positions are percentages, so that they fit any width."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from tickd.model.job import QueueStats, Sample
from tickd.model.run import FAILURES, Record
from tickd.model.units import DAY
from tickd.timing.schedule import Schedule
from tickd.timing.zones import zone_named

_NARROWEST = 0.45
_GAP = 0.9
_ROUND_STEPS = (60, 900, 7200, 21600, 2 * DAY)
_BARS = 60


class Span(NamedTuple):
    start: float
    now: float
    end: float

    @classmethod
    def around(cls, now: float, past: float) -> "Span":
        return cls(now - past, now, now + past / 3)

    def at(self, instant: float) -> float:
        return round(max(0.0, 100 * (instant - self.start) / (self.end - self.start)), 2)

    def ticks(self, zone: str) -> list[tuple[float, str]]:
        """Round times in the past with their labels, far enough from `now` to leave it room."""
        step = next(s for s in _ROUND_STEPS if s >= (self.now - self.start) / 5)
        start = datetime.fromtimestamp(self.start, zone_named(zone))
        midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
        first = (start - midnight) // timedelta(seconds=step) + 1
        moments = (midnight + timedelta(seconds=step * nth) for nth in range(first, first + 6))
        return [
            (self.at(moment.timestamp()), moment.strftime("%a %d" if step >= DAY else "%H:%M"))
            for moment in moments
            if moment.timestamp() < self.now - step * 0.5
        ]


class RunMarker(NamedTuple):
    x: float
    width: float
    record: Record


class Bar(NamedTuple):
    x: float
    width: float
    height: float
    value: float
    record: Record | None = None


def past_markers(records: Iterable[Record], span: Span) -> list[RunMarker]:
    """One for each place and status. Failures come last, so that nothing is drawn over them."""
    markers: dict[object, RunMarker] = {}
    for record in records:
        start = record.started_at or record.due
        end = span.now if record.status == "running" else record.ended_at
        if end >= span.start:
            x = span.at(start)
            width = max(_NARROWEST, round(span.at(end) - x, 2))
            markers.setdefault((round(x / _NARROWEST), record.status), RunMarker(x, width, record))
    return sorted(markers.values(), key=lambda marker: marker.record.status in FAILURES)


def coming_markers(schedule: Schedule, span: Span) -> list[tuple[float, float]]:
    """Slots that would crowd each other are thinned out."""
    markers, after = [], span.now
    while (slot := schedule.after(after, span.end)) is not None:
        markers.append((span.at(slot), slot))
        after = slot + (span.end - span.start) * _GAP / 100
    return markers


def run_bars(records: Sequence[Record], field: str, places: int) -> list[Bar]:
    """A bar for each run that has the field, with the newest at the right."""
    values = [getattr(record, field) or 0 for record in records]
    top, step = max(values, default=0), 100 / places
    return [
        Bar(100 - (at + 1) * step, step * 0.75, max(2.0, 100 * value / top), value, record)
        for at, (record, value) in enumerate(zip(records, values, strict=True))
        if value
    ]


def queue_bars(samples: Sequence[Sample], queue: str, start: float, end: float) -> list[list[Bar]]:
    """Depth, oldest wait and jobs a minute: the highest of each in sixty equal stretches."""
    empty = QueueStats(queue)
    points = [(s.at, next((q for q in s.queues if q.name == queue), empty)) for s in samples]
    rates = [
        (at, max(0, _ended(stats) - _ended(old)) * 60 / max(at - before, 60))
        for (before, old), (at, stats) in pairwise(points)
    ]
    depths = [(at, float(stats.ready)) for at, stats in points]
    waits = [(at, stats.oldest_wait) for at, stats in points]
    return [_bars(series, start, end) for series in (depths, waits, rates)]


def even_bars(values: Sequence[float]) -> list[Bar]:
    """A bar for each value but 0, from left to right."""
    top, step = max(values, default=0), 100 / len(values)
    return [
        Bar(at * step, step * 0.75, max(2.0, 100 * value / top), value)
        for at, value in enumerate(values)
        if value
    ]


def _ended(stats: QueueStats) -> int:
    return stats.processed_total + stats.failed_total


def _bars(series: Sequence[tuple[float, float]], start: float, end: float) -> list[Bar]:
    """A 0 gets a low bar, which tells it from a time without samples."""
    highest: dict[int, float] = {}
    for at, value in series:
        place = min(_BARS - 1, max(0, int(_BARS * (at - start) / (end - start))))
        highest[place] = max(highest.get(place, 0), value)
    top, step = max(highest.values(), default=0) or 1, 100 / _BARS
    return [
        Bar(at * step, step * 0.75, max(2.0, 100 * value / top), value)
        for at, value in highest.items()
    ]
