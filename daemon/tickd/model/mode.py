"""What `run`, `run --once`, `work` and `test` do differently. Other code asks a `Mode`."""

from typing import Literal, NamedTuple

Role = Literal["run", "once", "work", "test"]


class Mode(NamedTuple):
    resident: bool = False
    """It is its state folder's one supervisor, and stays when it has nothing to do."""
    long_lived: bool = False
    """It reloads, restarts, keeps to its memory limit, and repairs its state folder."""
    has_tasks: bool = True
    schedules: bool = False
    """It starts tasks at their slots, adopts orphaned runs, and expires history by age."""
    one_minute: bool = False
    """It takes only this minute's slots, and fires `at_start` only once after a boot."""
    starts_pools: bool = False
    """It starts the configuration's pools and inlets."""
    tracks_config: bool = False
    """It reads a changed crontab or a failed app again, and forgets tasks that were removed."""
    interactive: bool = False
    """It prints output, quits at once on Ctrl-C or SIGHUP, and leaves nothing to a successor."""


MODES: dict[Role, Mode] = {
    "run": Mode(
        resident=True, long_lived=True, schedules=True, starts_pools=True, tracks_config=True
    ),
    "once": Mode(schedules=True, one_minute=True),
    "work": Mode(long_lived=True, has_tasks=False),
    "test": Mode(interactive=True),
}
