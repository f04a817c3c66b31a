"""Names for tasks that were given none: readable, and the same on every host.

So they leave out folders, interpreter versions and line numbers.
"""

import functools
import inspect
import os
import re
import zlib
from collections.abc import Callable
from itertools import islice, takewhile
from types import AsyncGeneratorType, CodeType, GeneratorType

_NOT_THE_PROGRAM = re.compile(r"cd|test|\[\[?|if|fi|export|command|umask|sleep|source|\.")
_PREFIX = re.compile(
    r"then|exec|[({]|-.*|.*=.*|[0-9.]+[smhd]?|.*[./]lock|.*/lock/.*"
    r"|(.*/)?(env|(io)?nice|flock|timeout|chronic|(ba)?sh|ruby|perl|php|python[0-9.]*)"
)


def digest(text: str, length: int = 6) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"[:length]


def slug_of(command: str) -> str:
    """`/opt/venv/bin/python3.12 /srv/a/sync.py --key 1` becomes `python-sync.py`.

    A name goes into the log, and what follows an option may be a secret.
    """
    words = takewhile(lambda word: not word.startswith("-"), portable_words(command))
    return _slug("-".join(islice(words, 3)))[:60].rstrip("-") or "task"


def portable_words(command: str) -> list[str]:
    words = re.findall(r"'[^']*'|\"[^\"]*\"|[^\s'\"]+", command)
    return [_last_part(word.strip("'\"")) for word in words]


def program_of(command: str) -> str:
    """The program that a shell line is most likely about."""
    for part in re.split(r"&&|\|\||[;|]", command):
        words = [word for word in part.split() if not _PREFIX.fullmatch(word)]
        if words and not _NOT_THE_PROGRAM.fullmatch(words[0]):
            return slug_of(words[0])[:40]
    return "task"


def label_of(function: Callable[..., object]) -> str:
    """`module.function`, and for a lambda the first names that it uses."""
    function = _unwrapped(function)
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if name.endswith("<lambda>"):
        name = "-".join(["lambda", *function.__code__.co_names[:3]])
    module = getattr(function, "__module__", None) or "builtins"
    return f"{module}.{name.replace('.<locals>', '')}"[:150]


def fingerprint_of(function: Callable[..., object]) -> str:
    """A digest that changes if the callable is replaced. A named function may be edited freely."""
    function = _unwrapped(function)
    if getattr(function, "__name__", "") == "<lambda>":
        return digest(_code_summary(function.__code__), 8)
    return digest(label_of(function), 8)


def why_it_never_runs(function: Callable[..., object]) -> str:
    """Why calling the function would not run its body, or "" if it would."""
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        return 'it has a "yield", so calling it would not run its body'
    return ""


def did_not_run(returned: object) -> bool:
    """Whether a call only made a generator. A generator expression counts as a real result."""
    if isinstance(returned, GeneratorType):
        return returned.gi_code.co_name != "<genexpr>"
    return isinstance(returned, AsyncGeneratorType)


def _code_summary(code: CodeType) -> str:
    constants = [
        _code_summary(constant)
        if isinstance(constant, CodeType)
        else sorted(map(repr, constant))
        if isinstance(constant, frozenset)  # A set's order differs from process to process.
        else repr(constant)
        for constant in code.co_consts
    ]
    return repr((code.co_code, code.co_names, constants))


def _unwrapped(function: Callable[..., object]) -> Callable[..., object]:
    while isinstance(function, functools.partial):
        function = function.func
    return function


def _last_part(word: str) -> str:
    if "://" in word:
        return ""  # A URL may hold a secret.
    if assignment := re.match(r"([\w-]+)=", word):
        return assignment[1]  # And so may a variable or an option.
    return re.sub(r"^python[0-9.]*$", "python", os.path.basename(word.rstrip("/")))


def _slug(text: str) -> str:
    return re.sub(r"[^\w.]+", "-", text).strip("-.")
