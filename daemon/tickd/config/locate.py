"""Finding the configuration, and through it the state folder and the store.

`dispatch` goes through here, so it stays light.
"""

import os
import zlib
from collections.abc import Mapping

from tickd.config import values
from tickd.config.text import read_text, shown
from tickd.config.toml import parse_top_level, salvage_top_level
from tickd.config.values import Parser, parse_table
from tickd.config.variables import Variables, expanded
from tickd.model.config import Location, Source
from tickd.model.errors import ConfigError, Problem, StoreRefused
from tickd.processes.own import absolute
from tickd.sqs.address import is_sqs, queue_of
from tickd.stores.urls import SQLITE, normalise, require_driver

FILE_NAME = "tickd.toml"
LOCATION_KEYS = ("state_dir", "store", "namespace", "environment")

_RELEASE_LINKS = ("current", "live", "latest", "active")
_OVERRIDES = {"state_dir": "TICKD_STATE_DIR", "store": "TICKD_STORE", "environment": "TICKD_ENV"}


def find_source(given: str | None = None, system: bool = False, near: str = "") -> Source | None:
    """`near` is a second folder to look in and above, after the working one."""
    if named := given or os.environ.get("TICKD_CONFIG"):
        named = absolute(os.path.expanduser(named))
        # Any other folder is taken for a cron.d.
        inside = os.path.join(named, FILE_NAME)
        return Source(inside if os.path.isfile(inside) else named, system)
    return _at_or_above(absolute(".")) or (_at_or_above(absolute(near)) if near else None)


def _at_or_above(folder: str) -> Source | None:
    while not os.path.lexists(path := os.path.join(folder, FILE_NAME)):
        if folder == os.path.dirname(folder):
            return None
        folder = os.path.dirname(folder)
    return Source(path)


def environment_names_a_store() -> bool:
    """Then an app can dispatch without a file."""
    return _OVERRIDES["store"] in os.environ or _OVERRIDES["state_dir"] in os.environ


def require_source(given: str | None = None, system: bool = False) -> Source:
    if source := find_source(given, system):
        return source
    raise ConfigError.at(
        FILE_NAME,
        "not found in this folder or above it; write one with `tickd init`, or pass -c FILE",
    )


def folder_of(source: Source) -> str:
    return os.path.dirname(source.path)


def locate(source: Source | None, for_app: bool = False) -> Location:
    """Find the state, even if the file is broken: its supervisor may still be running."""
    top: Mapping[str, object] = {}
    broken: ConfigError | None = None
    if source and not source.is_crontab:
        text = read_text(source.path, shown(source.path))
        try:
            top = parse_top_level(text, shown(source.path))
        except ConfigError as error:
            if (salvaged := salvage_top_level(text, (*LOCATION_KEYS, "env_file"))) is None:
                raise
            top, broken = salvaged, error
    elif source and not os.path.exists(source.path):
        raise ConfigError.at(shown(source.path), "cannot be read: No such file or directory")
    problems: list[Problem] = []
    variables = Variables(top, folder_of(source) if source else "")
    if source:
        top = expanded(
            {k: top[k] for k in LOCATION_KEYS if k in top}, variables, shown(source.path), problems
        )
    location = location_from(top, source, variables, problems, for_app)
    if problems:
        raise ConfigError(problems)
    if broken and not os.path.isdir(location.state_dir):
        raise broken
    return location


def location_from(
    top: Mapping[str, object],
    source: Source | None,
    variables: Variables,
    problems: list[Problem],
    for_app: bool = False,
) -> Location:
    """`for_app` is for a process that only dispatches, whose store may be SQS."""
    folder = folder_of(source) if source else absolute(".")
    place = shown(source.path) if source else ""
    parsers: dict[str, Parser] = {
        "state_dir": lambda value: in_folder(values.text(value), folder),
        "store": lambda value: (app_store_url if for_app else store_url)(value, folder),
        "namespace": _namespace,
        "environment": values.name,
    }
    written = {key: top[key] for key in LOCATION_KEYS if key in top}
    overridden = {key: name for key, name in _OVERRIDES.items() if variables.get(name)}
    for key in overridden:
        written.pop(key, None)
    keys = parse_table(written, parsers, place, problems)
    for key, variable in overridden.items():
        try:
            keys[key] = parsers[key](variables.get(variable))
        except ValueError as error:
            problems.append(Problem(f"${variable}", str(error)))
    state_dir = keys.get("state_dir") or _default_state_dir(source, folder, place, problems)
    environment = keys.get("environment", "production")
    return Location(
        state_dir=state_dir,
        store=keys.get("store") or SQLITE + os.path.join(state_dir, "store.db"),
        namespace=keys.get("namespace", f"tickd:{environment}"),
        environment=environment,
        shared="store" in keys,
    )


def app_store_url(value: object, folder: str) -> str:
    if not is_sqs(url := values.text(value)):
        return store_url(url, folder)
    queue_of(url)
    return url.strip()


def store_url(value: object, folder: str) -> str:
    if is_sqs(values.text(value)):
        raise ValueError(
            "only an app can have SQS as its store, since SQS has no locks or lookups; "
            "give the supervisor a store of its own, and a table [sqs.NAME] that feeds it"
        )
    url = normalise(values.text(value), folder)
    try:
        require_driver(url)
    except StoreRefused as error:
        raise ValueError(str(error)) from None
    return url


def in_folder(path: str, folder: str) -> str:
    return os.path.normpath(os.path.join(folder, os.path.expanduser(path)))


def task_path(path: str, folder: str, environment: Mapping[str, str]) -> str:
    """A path in a task's keys, where `~` is the home of the run rather than ours."""
    if (path == "~" or path.startswith("~/")) and "HOME" in environment:
        path = environment["HOME"] + path[1:]
    return os.path.join(folder, os.path.expanduser(path))


def release_link(folder: str) -> str:
    """The symlink that a deploy would swap, taking the default state folder with it.

    Above `folder`, a link counts only if it looks like a release's: /home and /srv are often links
    too.
    """
    if os.path.islink(os.path.join(folder, ".tickd")):
        return ""
    above = folder
    while above != os.path.dirname(above):
        if os.path.islink(above):
            named = os.path.basename(above).lower() in _RELEASE_LINKS
            if above == folder or named or "release" in os.readlink(above).lower():
                return above
        above = os.path.dirname(above)
    return ""


def _namespace(value: object) -> str:
    if set(values.name(value)) & set("{}"):
        raise ValueError("must not hold braces, which Redis Cluster gives a meaning")
    return values.name(value)


def _default_state_dir(
    source: Source | None, folder: str, place: str, problems: list[Problem]
) -> str:
    if source and source.is_crontab:
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
        name = f"{os.path.basename(source.path)}-{zlib.crc32(os.fsencode(source.path)):08x}"
        return os.path.join(absolute(home), "tickd", name)
    if source and (link := release_link(folder)):
        problems.append(
            Problem(
                place,
                f"its folder {link} is a symlink, so the state would not outlive a release; "
                'set state_dir to a lasting folder, such as "/var/lib/tickd"',
            )
        )
    return os.path.join(folder, ".tickd")
