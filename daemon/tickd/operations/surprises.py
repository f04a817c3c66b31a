"""Schedules that do something else than they seem to. Nothing fails, so nothing else would tell."""

from collections import Counter
from collections.abc import Iterator, Sequence

from tickd.config.text import shown
from tickd.model.config import Config
from tickd.model.control import Heartbeat
from tickd.model.errors import Problem
from tickd.model.text import some_of
from tickd.operations.installation import Installation
from tickd.operations.status import InstallationStatus, read_status


def schedule_surprises(status: InstallationStatus) -> Iterator[str]:
    """For `status`, from what the supervisors say of themselves."""
    beats = _schedulers(status)
    yield from dict.fromkeys(text for beat in beats for text in beat.surprises)
    if doubled := [name for name, count in _hosts_by_task(beats).items() if count > 1]:
        yield _about_doubled(doubled)


def doubled_task_warnings(installation: Installation, config: Config) -> Iterator[Problem]:
    """For `check`. A task that no supervisor has yet is taken to be meant for all of them."""
    names = [task.name for task in config.tasks if task.may_be_doubled and config.can_start(task)]
    if names and config.location.shared:
        beats = _schedulers(read_status(installation))
        hosts = _hosts_by_task(beats)
        if doubled := [name for name in names if hosts.get(name, len(beats)) > 1]:
            yield Problem(shown(config.source.path), _about_doubled(doubled), warning=True)


def _schedulers(status: InstallationStatus) -> list[Heartbeat]:
    """One for each state folder, since those of one folder share their slots."""
    beats = (found.heartbeat for found in status.alive if found.heartbeat.mode.schedules)
    return list({_folder_of(beat): beat for beat in beats}.values())


def _folder_of(beat: Heartbeat) -> str:
    return beat.id if beat.mode.resident else beat.id.rpartition("-")[0]


def _hosts_by_task(beats: Sequence[Heartbeat]) -> Counter[str]:
    return Counter(name for beat in beats for name in beat.may_be_doubled)


def _about_doubled(names: Sequence[str]) -> str:
    return (
        f"each of several supervisors runs every slot of {some_of(names)}; "
        "set one_server to true for a single run, or to false if a run on each host is meant"
    )
