"""The child that reads a configuration: `python -m tickd.supervisor.reader REPLY_FD`."""

import importlib
import os
import sys

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from tickd.config.importing import load_mutex
from tickd.config.load import load_files, with_crontabs
from tickd.config.text import shown
from tickd.config.variables import adopt_variables
from tickd.ipc.reader import ReadReply, ReadRequest, check_handoff_version
from tickd.model.config import Config
from tickd.model.errors import ConfigError, Problem, StoreError, StoreRefused, describe
from tickd.model.text import valid
from tickd.stores.urls import SQLITE, open_store
from tickd.timing.zones import is_local


def main() -> None:
    request = msgspec.json.decode(sys.stdin.buffer.read(), type=ReadRequest)
    with open(int(sys.argv[1]), "wb") as file:
        os.set_inheritable(file.fileno(), False)
        try:
            reply = ReadReply(config=Raw(msgspec.json.encode(_read(request))))
        except ConfigError as error:
            reply = ReadReply(problems=tuple(map(_encodable, error.problems)))
        except Exception as error:
            problem = Problem(shown(request.source.path), f"cannot be loaded: {describe(error)}")
            reply = ReadReply(problems=(_encodable(problem),))
        file.write(msgspec.json.encode(reply))
    os._exit(0)  # The app's threads and exit handlers must not delay the exit.


def _read(request: ReadRequest) -> Config:
    config = request.previous
    if config is None or request.scope in ("files", "all"):
        config = load_files(request.source, request.previous)
    elif request.scope == "crontabs":
        config = with_crontabs(config, config)
    if (previous := request.previous) and config.location.state_dir != previous.location.state_dir:
        raise ConfigError.at(
            f"{shown(request.source.path)}: state_dir",
            f"would move from {previous.location.state_dir} to {config.location.state_dir}; "
            "stop the supervisor, move the folder, and start it again",
        )
    if request.handoff_version:
        _check_takeover(request, config)
    adopt_variables(config.variables)
    if config.settings.app and request.scope in ("app", "all"):
        from tickd.app.schedule import with_app

        _silence_output()
        os.chdir(config.release.folder)
        # A schedule that is running is worth more than a part of a new one.
        is_first = request.scope == "app" and not config.app_read
        config = with_app(config, despite_bad_entries=is_first)
        config = replace(config, problems=tuple(map(_encodable, config.problems)))
    if request.check_app:
        from tickd.supervisor.reader.app_checks import check_app

        _silence_output()
        config = replace(config, problems=(*config.problems, *map(_encodable, check_app(config))))
    if request.handoff_version and is_local(config.settings.timezone):
        # A supervisor of 0.1.0 knows only IANA names. A later one looks up the host's zone itself.
        config = config.on_host_in("UTC")
    return config


def _check_takeover(request: ReadRequest, config: Config) -> None:
    """Whatever would stop the new image must stop the restart instead."""
    from tickd.state.journal import Journal
    from tickd.supervisor.runtime.log import Log

    importlib.import_module("tickd.supervisor.boot")
    check_handoff_version(request.handoff_version)
    Log("json", "error")
    load_mutex(config)
    location = config.location
    try:
        Journal(location.state_dir).live()
        # A server that we use already may be silent, and must not hold up a deploy.
        known = request.previous and request.previous.location == location
        if location.store.startswith(SQLITE) or not known:
            open_store(location.store, location.namespace).control.flags()
    except StoreRefused as error:
        raise ConfigError.at("store", str(error)) from None
    except StoreError:
        pass  # The new image will cope with that as this one does.


def _silence_output() -> None:
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)


def _encodable(problem: Problem) -> Problem:
    return replace(problem, place=valid(problem.place), message=valid(problem.message))


if __name__ == "__main__":
    main()
