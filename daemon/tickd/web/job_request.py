"""Which jobs a form means: one by `id`, or with `all` those that match and were confirmed."""

import math
import threading
from collections.abc import Set
from dataclasses import replace

from flask import abort, request

from tickd.model.errors import TickdError
from tickd.model.ids import short_id
from tickd.model.job import StoredState
from tickd.operations import jobs
from tickd.operations.selection import Selection
from tickd.web.query import says_all, text_field, wanted_selection
from tickd.web.site import Site

_OF_EVERY_FORM = {"id", "all", "csrf", "back", "once"}
_FILTERS = {"queue", "job", "q", "where", "confirmed"}
OF_CANCEL = {"state"}
OF_FAILED = {"error", "flow", "until", "count"}
_LISTS_KEPT = 16
_LIST = "list-"


class ConfirmedLists:
    """The ids that a question was about. They may be too many for a form, which has their name."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_name: dict[str, Set[str]] = {}

    def keep(self, ids: Set[str]) -> str:
        with self._lock:
            self._by_name[name := _LIST + short_id()] = ids
            if len(self._by_name) > _LISTS_KEPT:
                del self._by_name[next(iter(self._by_name))]
        return name

    def in_request(self) -> Set[str] | None:
        """The field `confirmed` has the name of a list, or else the ids themselves."""
        if (text := request.values.get("confirmed")) is None:
            return None
        if not text.startswith(_LIST):
            return set(text.split())
        if (ids := self._by_name.get(text)) is None:
            raise TickdError("the question is out of date, so nothing was done; try again")
        return ids


def one_id(own_filters: Set[str]) -> str:
    """Empty if all that match are meant. A misspelt or empty filter must not come to mean all."""
    if bool(job_id := text_field("id")) == says_all():
        abort(400, 'Give one of the fields "id" and "all".')
    filters, known = set(request.values) - _OF_EVERY_FORM, _FILTERS | own_filters
    for key in () if job_id else sorted(filters):
        if key not in known or not request.values[key].strip():
            abort(400, f'The field "{key}" is {"empty" if key in known else "unknown"}.')
    if "flow" in filters and len(filters) > 1:
        abort(400, 'The field "flow" goes with no other filter.')
    return job_id


def confirmed_selection(site: Site, lists: ConfirmedLists) -> Selection:
    until, confirmed = number_field("until"), lists.in_request()
    return replace(wanted_selection(site), confirmed=confirmed, failed_until=until)


def wanted_states(selection: Selection) -> list[StoredState]:
    if (state := text_field("state")) not in ("", *jobs.LIVE):
        abort(400, f'The field "state" must be one of {", ".join(jobs.LIVE)}.')
    if state in ("ready", "delayed") and selection.confirmed is not None:
        return ["ready", "delayed"]  # A confirmed job may have fallen due meanwhile.
    return [each for each in jobs.LIVE if state in ("", each)]


def number_field(key: str) -> float:
    """Infinite if it is left out."""
    try:
        if (number := float(text_field(key) or math.inf)) >= 0:
            return number
    except ValueError:
        pass
    abort(400, f'The field "{key}" must be a number.')
