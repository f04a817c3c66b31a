"""Dispatching one of the app's jobs from outside the app."""

import contextlib
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
from msgspec import Raw

from tickd.app.connection import connections
from tickd.app.handle import Handle
from tickd.app.job import job_named
from tickd.config.importing import import_app
from tickd.config.load import load_files
from tickd.config.text import shown
from tickd.config.variables import adopt_variables
from tickd.model.errors import BadArguments, ConfigError
from tickd.model.json_values import TOO_DEEP, too_deep
from tickd.model.text import printable, shorten
from tickd.operations.installation import Installation
from tickd.operations.queues import queue_warning
from tickd.sqs.address import is_sqs


def dispatch(
    installation: Installation,
    name: str,
    args: Sequence[str],
    kwargs: Mapping[str, str],
    options: Mapping[str, Any],
) -> tuple[Handle[Any], str]:
    """The job, and any warning about its queue. Arguments are JSON texts. This imports the app."""
    config = load_files(installation.source, for_app=True)
    if not config.settings.app:
        raise ConfigError.at(shown(config.source.path), 'has no "app", so there are no jobs')
    raw_args, raw_kwargs = list(map(_json, args)), {k: _json(v) for k, v in kwargs.items()}
    os.chdir(config.release.folder)
    adopt_variables(config.variables)
    with contextlib.redirect_stdout(sys.stderr):  # Standard output is for the job's id.
        import_app(config.settings.app, config.release.folder)
    location = config.location
    connections.reset(location.store, location.namespace, config.release.folder)
    job = job_named(name).options(**options)
    values, keywords = job._signature().decode(raw_args, raw_kwargs)
    handle = job.dispatch(*values, **keywords)
    if connections.stand_in():
        return handle, "$TICKD_TESTING is set, so the job was not stored"
    if is_sqs(location.store):  # The workers are elsewhere.
        return handle, ""
    return handle, queue_warning(installation, config.pools, job._options.queue)


def _json(text: str) -> Raw:
    if too_deep(text.encode(errors="replace")):
        raise BadArguments(f"the argument {printable(shorten(text, 20))} {TOO_DEEP}")
    try:
        msgspec.json.decode(text)
    except (ValueError, msgspec.DecodeError):
        word = printable(text)
        raise BadArguments(f"{word} is not JSON; a string needs its quotes: '\"{word}\"'") from None
    return Raw(text.encode())
