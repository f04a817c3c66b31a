"""The Lua scripts. In each file, `--- name` starts one, and what is above the first is shared.

A line `-- uses a b` in either puts a.lua and b.lua before it. common.lua is before all.
"""

import hashlib
import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Script(NamedTuple):
    sha: str
    source: str


@cache
def script(name: str) -> Script:
    """`jobs.push` is the section `push` of jobs.lua."""
    file, _, section = name.partition(".")
    shared, *rest = re.split(r"^--- (\w+)$", _read(file), flags=re.MULTILINE)
    own = shared + dict(zip(rest[::2], rest[1::2], strict=True))[section]
    used = " ".join(re.findall(r"^-- uses (.*)$", own, flags=re.MULTILINE)).split()
    source = "".join(map(_read, ["common", *used])) + own
    return Script(hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest(), source)


def with_overdraft(name: str) -> str:
    """The script's source, in a form that a full server takes."""
    return _read("common") + _read("overdraft") + script(name).source


@cache
def _read(file: str) -> str:
    return (files("tickd.stores.redis") / "lua" / f"{file}.lua").read_text()
