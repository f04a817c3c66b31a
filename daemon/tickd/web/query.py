"""What a request asks for: which page of a list, which span of time, and which jobs."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple, TypeVar
from urllib.parse import urlencode

from flask import abort, request

from tickd.operations.conditions import checked_condition
from tickd.operations.selection import Selection
from tickd.web.site import Site

T = TypeVar("T")

SIZE = 50
SPANS = {"5m": 300, "1h": 3600, "6h": 6 * 3600, "24h": 86400, "7d": 7 * 86400}
LONGEST_FIELD = 500
# To reach a page of jobs, all those before it are read.
_LAST_PAGE_OF_JOBS = 200


class Page(NamedTuple):
    number: int

    @property
    def offset(self) -> int:
        return (self.number - 1) * SIZE


def link_with(**changes: object) -> str:
    """This page with some of its query changed. An empty value is left out."""
    query = [pair for pair in request.args.items(multi=True) if pair[0] not in changes]
    return "?" + urlencode([(key, value) for key, value in (*query, *changes.items()) if value])


def wanted_page(of_jobs: bool = False) -> Page:
    text = request.args.get("page", "1")
    if not (text.isdecimal() and len(text) < 7 and int(text)):
        abort(400, "The page must be a whole number from 1.")
    if of_jobs and int(text) > _LAST_PAGE_OF_JOBS:
        abort(400, f"Only the first {_LAST_PAGE_OF_JOBS * SIZE:,} are listed. Search for others.")
    return Page(int(text))


def page_of(items: Iterable[T], page: Page) -> tuple[list[T], Page, bool]:
    """Also which page that is, and whether more follow. An action may have emptied the last one."""
    read = deque(enumerate(islice(items, page.offset + SIZE + 1)), SIZE + 1)
    count = read[-1][0] + 1 if read else 1
    page = Page(min(page.number, (count - 1) // SIZE + 1))
    end = page.offset + SIZE
    return [item for at, item in read if page.offset <= at < end], page, count > end


def wanted_span() -> int:
    if (name := request.args.get("span", "1h")) not in SPANS:
        abort(400, f"The span must be one of {', '.join(SPANS)}.")
    return SPANS[name]


def wanted_selection(site: Site) -> Selection:
    try:
        where = tuple(map(checked_condition, request.values.getlist("where")))
    except ValueError as error:
        abort(400, f'The field "where": {error}.')
    queue, job, group, search = map(text_field, ("queue", "job", "error", "q"))
    return Selection(queue, job, group, search, where).with_parameters(site.store, site.config)


def text_field(key: str) -> str:
    if len(text := request.values.get(key, "").strip()) > LONGEST_FIELD:
        abort(400, f'The field "{key}" is longer than {LONGEST_FIELD} characters.')
    return text


def says_all() -> bool:
    if request.values.get("all", "yes").lower() not in ("yes", "true", "1"):
        abort(400, 'The field "all" must be "yes".')
    return "all" in request.values
