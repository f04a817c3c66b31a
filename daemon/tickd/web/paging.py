"""Which page of a long list is wanted."""

from typing import NamedTuple
from urllib.parse import urlencode

from flask import abort, request

SIZE = 50


class Page(NamedTuple):
    number: int

    @property
    def offset(self) -> int:
        return (self.number - 1) * SIZE

    def link(self, step: int) -> str:
        return "?" + urlencode(request.args.to_dict() | {"page": self.number + step})


def wanted_page() -> Page:
    text = request.args.get("page", "1")
    if not (text.isdecimal() and len(text) < 7 and int(text)):
        abort(400, "The page must be a whole number from 1.")
    return Page(int(text))
