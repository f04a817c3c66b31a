"""Cancel, retry and forget, and the question that goes before one if a page cannot know it."""

from collections.abc import Callable, Iterable

from flask import g, render_template, request

from tickd.model.errors import TickdError
from tickd.model.payload import arguments_text, payload_or_blank
from tickd.model.text import plural, shorten
from tickd.operations import cancelling, failed, jobs
from tickd.operations.bulk import Tally
from tickd.operations.selection import Selection
from tickd.web.access import way_back
from tickd.web.bulk_runner import BulkAction, BulkRunner
from tickd.web.filters import as_sentence
from tickd.web.job_request import (
    OF_CANCEL,
    OF_FAILED,
    ConfirmedLists,
    confirmed_selection,
    number_field,
    one_id,
    wanted_states,
)
from tickd.web.query import text_field
from tickd.web.site import Site

# A browser gets its answer after so long, and then sees the progress on each page.
_PATIENCE = 1.5
_UNIQUE = "an equal unique job waits or runs"
_NOT_FAILED = "the job has just been retried or deleted"


class JobActions:
    def __init__(self, site: Site, runner: BulkRunner) -> None:
        self._site = site
        self._runner = runner
        self._lists = ConfirmedLists()

    def question(self, verb: str) -> str:
        """A page that asks about the jobs as they are now, with a form that takes only those."""
        fields = request.form.copy()
        if verb == "cancel" and (job_id := one_id(OF_CANCEL)):
            text = self._question_on_one(job_id)
        else:
            selection = confirmed_selection(self._site, self._lists)
            text, ids = self._question_on_many(verb, selection)
            if not ids:
                raise TickdError("no job matches any more")
            text = " ".join([text, *map(as_sentence, selection.warnings())])
            fields["confirmed"] = self._lists.keep(ids)
        return render_template(
            "question.html", verb=verb, text=text, fields=fields, back=way_back()
        )

    def cancel(self) -> str:
        if job_id := one_id(OF_CANCEL):
            tally, flows, ended = cancelling.cancel(self._site, [job_id])
            if ended:
                raise TickdError("it had ended already")
            if tally.along and not flows:
                return _cancelled(tally)
            answer = f"Cancelled the {next(iter(flows), 'job')}."
            return " ".join([answer, *cancelling.remarks_on(tally)])
        selection = confirmed_selection(self._site, self._lists)
        states = wanted_states(selection)
        return self._run(
            "Cancelling",
            _cancelled,
            selection,
            lambda: cancelling.cancel_matching(self._site, selection, states),
        )

    def retry(self) -> str:
        if job_id := one_id(OF_FAILED):
            *_, tally = failed.retry(failed.by_ids(self._site, [job_id]))
            if tally.stayed:
                raise TickdError("the job is unique, and an equal one waits or runs")
            if not tally.done:
                raise TickdError(_NOT_FAILED)
            return "Queued the job again."
        return self._on_failed("Retrying", _retried, failed.retry)

    def forget(self) -> str:
        if job_id := one_id(OF_FAILED):
            *_, tally = failed.forget(failed.by_ids(self._site, [job_id]))
            if not tally.done:
                raise TickdError(_NOT_FAILED)
            return "Deleted the failed job."
        return self._on_failed("Deleting", _deleted, failed.forget)

    def _question_on_one(self, job_id: str) -> str:
        known, forecast = jobs.shown(self._site, job_id), cancelling.foresee(self._site, [job_id])
        if isinstance(known, jobs.KnownFlow):
            return f"Cancel this {known.flow.state.kind}, and with it {forecast.total}?"
        arguments = shorten(arguments_text(payload_or_blank(known.stored.payload)), 60)
        along = f" Its batch or chain stops with it, so this cancels {forecast.total}."
        return f"Cancel {known.status.job}({arguments})?" + along * bool(forecast.along)

    def _question_on_many(self, verb: str, selection: Selection) -> tuple[str, set[str]]:
        one_id(OF_CANCEL if verb == "cancel" else OF_FAILED)
        scope = f" in the queue {selection.queue}" * bool(selection.queue)
        if verb == "cancel":
            forecast = cancelling.foresee_matching(self._site, selection, wanted_states(selection))
            text = f"Cancel {forecast.total}{'' if forecast.along else scope}?"
            return " ".join([text, *forecast.remarks]), forecast.ids
        ids = {id_ for own in failed.by_selection(self._site, selection).values() for id_ in own}
        what = plural(len(ids), "failed job") + scope
        return f"Retry {what}?" if verb == "retry" else f"Delete {what} for good?", ids

    def _on_failed(
        self,
        title: str,
        summary: Callable[[Tally], str],
        act: Callable[[failed.Chosen], Iterable[Tally]],
    ) -> str:
        """The request is read now, and the store in the action's thread."""
        selection, flow = confirmed_selection(self._site, self._lists), text_field("flow")
        most = number_field("count")

        def tallies() -> Iterable[Tally]:
            if flow:
                return act(failed.by_flow(self._site, flow))
            chosen = failed.by_selection(self._site, selection)
            if failed.size_of(chosen) > most:  # `until` lets them in if a clock was set back.
                raise TickdError("more jobs have failed than you confirmed, so nothing was done")
            return act(chosen)

        return self._run(title, summary, selection, tallies)

    def _run(
        self,
        title: str,
        summary: Callable[[Tally], str],
        selection: Selection,
        tallies: Callable[[], Iterable[Tally]],
    ) -> str:
        def in_full(tally: Tally) -> str:
            missed = len(selection.confirmed or ()) - max(tally.seen, tally.done)
            moved = [f"{missed:,} had moved on meanwhile."] * (missed > 0 and not action.error)
            return " ".join([summary(tally), *moved, *map(as_sentence, selection.warnings())])

        action = BulkAction(title, in_full)
        return self._runner.run(action, tallies, None if g.by_script else _PATIENCE)


def _cancelled(tally: Tally) -> str:
    return " ".join([f"Cancelled {plural(tally.done, 'job')}.", *cancelling.remarks_on(tally)])


def _retried(tally: Tally) -> str:
    stayed = f" {tally.stayed:,} stayed failed: {_UNIQUE}." * bool(tally.stayed)
    return f"Queued {plural(tally.done, 'job')} again.{stayed}"


def _deleted(tally: Tally) -> str:
    return f"Deleted {plural(tally.done, 'failed job')}."
