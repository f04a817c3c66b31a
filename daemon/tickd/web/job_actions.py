"""Cancel, retry and forget: for one job by `id`, or with `all` for every job that matches."""

from collections.abc import Callable, Iterable

from flask import abort, g, request

from tickd.model.errors import TickdError
from tickd.model.text import plural
from tickd.operations import failed, jobs
from tickd.operations.bulk import Tally
from tickd.web.bulk_runner import BulkAction, BulkRunner
from tickd.web.query import says_all, text_field, wanted_selection
from tickd.web.site import Site

# A browser gets its answer after so long, and then sees the progress on each page.
_PATIENCE = 1.5
_UNIQUE = "an equal unique job waits or runs"


class JobActions:
    def __init__(self, site: Site, runner: BulkRunner) -> None:
        self._site = site
        self._runner = runner

    def cancel(self) -> str:
        if job_id := _one_id("state"):
            counts, _ = jobs.cancel(self._site, [job_id])
            if not counts:
                raise TickdError("it had ended already")
            return f"Cancelled the {next(iter(counts))}."
        selection, state = wanted_selection(), text_field("state")
        if not (states := [each for each in jobs.LIVE if state in ("", each)]):
            abort(400, f'The field "state" must be one of {", ".join(jobs.LIVE)}.')
        action = BulkAction("Cancelling", lambda tally: f"Cancelled {plural(tally.done, 'job')}.")
        return self._run(action, lambda: jobs.cancel_matching(self._site, selection, states))

    def retry(self) -> str:
        if job_id := _one_id("error", "flow"):
            *_, tally = failed.retry(failed.by_ids(self._site, [job_id]))
            if not tally.done:
                raise TickdError("the job is unique, and an equal one waits or runs")
            return "Queued the job again."
        chosen = self._chosen()
        return self._run(BulkAction("Retrying", _retried), lambda: failed.retry(chosen()))

    def forget(self) -> str:
        if job_id := _one_id("error", "flow"):
            *_, _ = failed.forget(failed.by_ids(self._site, [job_id]))
            return "Deleted the failed job."
        chosen = self._chosen()
        action = BulkAction("Deleting", lambda t: f"Deleted {plural(t.done, 'failed job')}.")
        return self._run(action, lambda: failed.forget(chosen()))

    def _chosen(self) -> Callable[[], failed.Chosen]:
        """The request is read now, and the store in the action's thread."""
        selection, flow = wanted_selection(), text_field("flow")
        if flow:
            return lambda: failed.by_flow(self._site, flow)
        return lambda: failed.by_selection(self._site, selection)

    def _run(self, action: BulkAction, tallies: Callable[[], Iterable[Tally]]) -> str:
        return self._runner.run(action, tallies, None if g.by_script else _PATIENCE)


def _one_id(*own_filters: str) -> str:
    """Empty if all that match are meant. A misspelt or empty filter must not come to mean all."""
    if bool(job_id := text_field("id")) == says_all():
        abort(400, 'Give one of the fields "id" and "all".')
    filters = set(request.values) - {"id", "all", "csrf", "back"}
    known = {"queue", "job", "q", *own_filters}
    for key in () if job_id else sorted(filters):
        if key not in known or not text_field(key):
            abort(400, f'The field "{key}" is {"empty" if key in known else "unknown"}.')
    if "flow" in filters and len(filters) > 1:
        abort(400, 'The field "flow" goes with no other filter.')
    return job_id


def _retried(tally: Tally) -> str:
    left = f" {tally.seen - tally.done:,} stayed failed: {_UNIQUE}." * (tally.seen > tally.done)
    return f"Queued {plural(tally.done, 'job')} again.{left}"
