"""What jobs print through Python's streams, as whole lines that name their job."""

import os

from tickd.app.current import CurrentJob, running
from tickd.ipc.worker import LONGEST_LINE
from tickd.processes.standard_streams import divert_streams
from tickd.worker.log import WorkerLog


class Printing:
    """`print` writes its text and its newline apart, and another job may print in between."""

    def __init__(self, log: WorkerLog) -> None:
        self._log = log
        self._pid = os.getpid()
        self._unfinished: dict[CurrentJob, bytes] = {}
        divert_streams(self._take)

    def finish(self, job: CurrentJob) -> None:
        if job in self._unfinished:
            self._log_lines(job, [self._unfinished.pop(job)])

    def finish_all(self) -> None:
        for job in list(self._unfinished):
            self.finish(job)

    def _take(self, data: memoryview) -> bool:
        if (job := running.get(None)) is None or os.getpid() != self._pid:
            return False
        *lines, rest = (self._unfinished.pop(job, b"") + data).split(b"\n")
        if len(rest) > LONGEST_LINE:
            lines.append(rest)
        elif rest:
            self._unfinished[job] = rest
        self._log_lines(job, lines)
        return True

    def _log_lines(self, job: CurrentJob, lines: list[bytes]) -> None:
        texts = (line.removesuffix(b"\r").decode(errors="replace") for line in lines)
        pieces = (
            text[at : at + LONGEST_LINE]
            for text in texts
            for at in range(0, len(text) or 1, LONGEST_LINE)
        )
        self._log.log_all(
            ("info", "worker.output", {"job": job.name, "id": job.id, "line": piece})
            for piece in pieces
        )
