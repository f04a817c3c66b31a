"""For `tickd check`: the project's jobs that no worker would know. Their files are only read."""

import ast
import os
import sys
from collections.abc import Iterator
from contextlib import suppress

from tickd.config.text import shown
from tickd.django.discovery import own_backends
from tickd.model.errors import Problem

_SKIPPED_FOLDERS = ("node_modules", "site-packages", "migrations", "tests", "test")


def unimported_jobs(folder: str) -> Iterator[Problem]:
    """Such as those of a module that a view imports only when it is called."""
    files = (getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()])
    imported = {os.path.realpath(file) for file in files if isinstance(file, str)}
    decorators = {"tickd.job", *(["django.tasks.task"] if own_backends() else [])}
    for path in _source_files(folder):
        if os.path.realpath(path) not in imported and (job := _first_job_in(path, decorators)):
            why = (
                f'workers do not import {_module_name(path)}, so they do not know "{job.name}"; '
                'add that module to the key "app"'
            )
            yield Problem(f"{shown(path)}:{job.lineno}", why, warning=True)


def _source_files(folder: str) -> Iterator[str]:
    """Without tests, virtual environments, and projects that have their own configuration."""
    for parent, folders, names in os.walk(folder):
        if parent != folder and {"pyvenv.cfg", "tickd.toml"} & set(names):
            folders.clear()
            continue
        folders[:] = sorted(f for f in folders if f.isidentifier() and f not in _SKIPPED_FOLDERS)
        for name in sorted(names):
            if name.endswith(".py") and not name.startswith(("test", "conftest", ".")):
                yield os.path.join(parent, name)


def _first_job_in(path: str, decorators: set[str]) -> ast.FunctionDef | ast.AsyncFunctionDef | None:
    statements: list[ast.stmt] = []
    with suppress(OSError, SyntaxError, ValueError), open(path, "rb") as file:
        if b"tickd" in (source := file.read()) or b"django.tasks" in source:
            statements = ast.parse(source).body
    spellings = set(decorators)
    for node in statements:
        if isinstance(node, ast.ImportFrom):
            for name in node.names:
                if name.name == "*" and node.module == "tickd":
                    spellings.add("job")
                elif f"{node.module}.{name.name}" in decorators:
                    spellings.add(name.asname or name.name)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            used = {ast.unparse(each).partition("(")[0] for each in node.decorator_list}
            if used & spellings:
                return node
    return None


def _module_name(path: str) -> str:
    roots = [root for root in map(os.path.abspath, sys.path) if path.startswith(root + os.sep)]
    relative = os.path.relpath(path, max(roots, key=len, default=os.path.dirname(path)))
    return relative.removesuffix(".py").replace(os.sep, ".").removesuffix(".__init__")
