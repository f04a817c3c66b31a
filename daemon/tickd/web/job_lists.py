"""Lists of jobs: by state, failed ones in groups, and batches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from flask import Flask, abort, redirect, render_template, request
from flask.typing import ResponseReturnValue

from tickd.model.ids import ID_LENGTH
from tickd.model.job import StoredState
from tickd.model.job_status import Progress
from tickd.model.payload import arguments_text, payload_or_blank
from tickd.operations import failed, flows, jobs
from tickd.operations.failure_groups import FailureGroups
from tickd.operations.queues import queues
from tickd.operations.selection import Selection
from tickd.web.query import SIZE, Page, page_of, text_field, wanted_page, wanted_selection
from tickd.web.site import Site

STATES: tuple[StoredState, ...] = ("ready", "delayed", "running", "failed")

_COUNT_FOR = 0.3
_Job = jobs.KnownJob | failed.FailedJob


class Row(NamedTuple):
    id: str
    job: str
    queue: str
    arguments: str
    at: float
    """When it is due, or when it failed."""
    error: str | None
    progress: Progress | None = None
    has_expired: bool = False
    may_take_others: bool = False


def add_routes(app: Flask, site: Site) -> None:
    groups = FailureGroups(site)

    @app.get("/jobs")
    def job_list() -> ResponseReturnValue:
        state, selection, page = _wanted_state(), wanted_selection(site), wanted_page(of_jobs=True)
        if state != "failed":
            selection = replace(selection, error="")
        if _is_known_id(site, selection.search):
            return redirect(f"/jobs/{selection.search.lower()}")
        found, page, more, matching = _page_of_jobs(site, groups, state, selection, page)
        stats = [queue.stats for queue in queues(site)]
        chosen = [each for each in stats if selection.queue in ("", each.name)]
        return render_template(
            "jobs.html",
            state=state,
            counts={name: sum(getattr(each, name) for each in chosen) for name in STATES},
            queue_names=sorted({each.name for each in stats} | {selection.queue} - {""}),
            selection=selection,
            rows=list(map(_row, found)),
            matching=matching,
            page=page,
            more=more,
        )

    @app.get("/failed")
    def failed_groups() -> str:
        queue, page = text_field("queue"), wanted_page()
        everything, is_whole = groups.read(queue, _COUNT_FOR)
        shown, page, more = page_of(everything, page)
        return render_template(
            "failed.html",
            queue=queue,
            groups=shown,
            total=sum(group.size for group in everything),
            last_at=max((group.last_at for group in everything), default=0),
            is_whole=is_whole,
            page=page,
            more=more,
        )

    @app.get("/batches")
    def batches() -> str:
        page = wanted_page(of_jobs=True)
        found = flows.newest(site, page.offset, SIZE + 1)
        return render_template(
            "batches.html", flows=found[:SIZE], page=page, more=bool(found[SIZE:])
        )


def _wanted_state() -> StoredState:
    for state in STATES:
        if state == request.args.get("state", "ready"):
            return state
    abort(400, f"The state must be one of {', '.join(STATES)}.")


def _is_known_id(site: Site, text: str) -> bool:
    """Other words of that shape are searched for, since an argument may be one."""
    if not re.fullmatch(f"[0-9a-fA-F]{{{ID_LENGTH}}}", text):
        return False
    try:
        return bool(jobs.shown(site, text))
    except jobs.NoSuchJob:
        return False


def _page_of_jobs(
    site: Site, groups: FailureGroups, state: StoredState, selection: Selection, page: Page
) -> tuple[Sequence[_Job], Page, bool, int | None]:
    """As `page_of`, and how many jobs match if that is known without reading on."""
    # The store would read all failed jobs to find the few of a small group.
    is_group = state == "failed" and selection.job and not selection.looks_at_arguments
    if is_group and (members := groups.members(selection, _COUNT_FOR)) is not None:
        wanted, page, more = page_of(members, page)
        return failed.still_failed(site, wanted), page, more, len(members)
    listed: Iterator[_Job] = (
        failed.listed(site, selection)
        if state == "failed"
        else jobs.stored_as(site, state, selection)
    )
    found, page, more = page_of(listed, page)
    return found, page, more, None if more else page.offset + len(found)


def _row(job: _Job) -> Row:
    if isinstance(job, failed.FailedJob):
        _, failure, payload = job
        where = (failure.id, payload.job, failure.queue, arguments_text(payload))
        return Row(*where, failure.failed_at, failure.error)
    stored, status = job.stored, job.status
    payload = payload_or_blank(stored.payload)
    where = (stored.id, payload.job, stored.queue, arguments_text(payload))
    has_expired = status.state == "expired"
    return Row(*where, stored.due, status.error, status.progress, has_expired, bool(job.flow))
