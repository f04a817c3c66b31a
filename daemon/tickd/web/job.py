"""One job, chain or batch."""

from contextlib import suppress

import msgspec
from flask import Flask, render_template, request
from flask.typing import ResponseReturnValue

from tickd.model.job import Result
from tickd.model.payload import payload_or_blank
from tickd.operations import flows, jobs
from tickd.web.access import own_path
from tickd.web.query import SIZE, wanted_page
from tickd.web.site import Site


def add_routes(app: Flask, site: Site) -> None:
    @app.get("/failed/<job_id>", endpoint="failed_job")
    @app.get("/jobs/<job_id>")
    def job(job_id: str) -> ResponseReturnValue:
        back = own_path(request.args.get("back", ""))
        try:
            known = jobs.shown(site, job_id)
        except jobs.NoSuchJob:
            # The same template, so that the page of a job that has just succeeded can say so.
            return render_template("job.html", job=None, job_id=job_id, back=back), 404
        if isinstance(known, jobs.KnownFlow):
            return _flow_page(known, back)
        stored = known.stored
        page = render_template(
            "job.html",
            job=known,
            job_id=stored.id,
            payload=payload_or_blank(stored.payload) if stored.payload else None,
            result=_result_of(known),
            failure=known.store.failures.find(stored.id) if stored.state == "failed" else None,
            back=back,
        )
        # A script may ask the older address whether a job is still failed.
        return page, 404 if request.endpoint == "failed_job" and stored.state != "failed" else 200


def _flow_page(known: jobs.KnownFlow, back: str) -> str:
    store, flow, page = known.store, known.flow, wanted_page(of_jobs=True)
    members = flows.members(store, flow, page.offset, SIZE + 1)
    return render_template(
        "flow.html",
        flow=flow,
        status=known.status,
        failures=[flows.entry(store, flow, job_id) for job_id in known.failed_jobs],
        callbacks=[flows.entry(store, flow, its_id) for its_id in flow.state.queued],
        members=members[:SIZE],
        page=page,
        more=len(members) > SIZE,
        back=back,
    )


def _result_of(job: jobs.KnownJob) -> bytes:
    if job.status.state == "done":
        with suppress(msgspec.DecodeError):
            return bytes(msgspec.json.decode(job.stored.result, type=Result).value)
    return b""
