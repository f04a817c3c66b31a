"""Adding up how jobs have gone, and telling the store every few seconds instead of for each job."""

import math
import time

from tickd.model.ids import new_id
from tickd.model.job import Outcome
from tickd.model.job_stats import Report
from tickd.stores.contract import Statistics
from tickd.stores.job_stats import send_report
from tickd.worker.attempt import Attempt
from tickd.worker.side_calls import SideCalls

_REPORT_EVERY = 5.0


class StatsReporter:
    def __init__(self, statistics: Statistics, side_calls: SideCalls) -> None:
        self._side_calls = side_calls
        self._statistics = statistics
        self._report: Report | None = None
        self._unsent: dict[str, Report] = {}
        self._due = math.inf

    def note(self, attempt: Attempt, outcome: Outcome | None) -> None:
        """Without an outcome if that is left to the supervisor, which then counts it."""
        if attempt.notice or (attempt.verdict and attempt.verdict.kind != "failed"):
            return
        if self._report is None:
            self._report = Report(time.time())
            self._due = min(self._due, time.monotonic() + _REPORT_EVERY)
        stats = self._report.of(attempt.payload.job)
        if not attempt.verdict:
            stats.waits.note(attempt.waited)
            stats.runs.note(attempt.duration)
        if outcome:
            stats.count(outcome)

    def send_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.send()

    def send(self) -> None:
        """A report that may have arrived is sent again under its id, and so counts once."""
        self._due = time.monotonic() + _REPORT_EVERY
        with self._side_calls.trying("report stats"):
            self._send_unsent()
            if self._report:
                self._unsent, self._report = {new_id(): self._report}, None
                self._send_unsent()
            self._due = math.inf

    def _send_unsent(self) -> None:
        for report_id, report in self._unsent.items():
            send_report(self._statistics, report_id, report)
        self._unsent = {}
