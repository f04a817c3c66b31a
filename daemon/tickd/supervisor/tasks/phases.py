"""A run's phases, and every move between them. `Runs.report` makes them."""

from typing import Literal, NamedTuple

from tickd.model.run import Reason, Status

Phase = Literal[
    "filtering",  # Its `when` and `skip` filters run.
    "claiming",  # It asks the store for its slot. Only with `one_server`.
    "locking",  # It takes, or waits for, its lock on this host.
    "leasing",  # It takes, or waits for, that lock on all hosts, if it is `one_server`.
    "queued",  # It waits for room under `max_running`, or for the foreground.
    "preparing",  # Its `before` hooks run. Only with such hooks.
    "running",  # One try: its process runs, or its job is enqueued.
    "resting",  # It backs off before another try.
    "closing",  # History has its result, and its last hooks run.
    "over",
]
WAITING: frozenset[Phase] = frozenset({"filtering", "claiming", "locking", "leasing", "queued"})
WORKING: frozenset[Phase] = frozenset({"preparing", "running", "resting"})

RunEvent = Literal[
    "done",  # The work of its phase is finished.
    "unblocked",  # A hook has ended, a lock is free, or it is time to ask the store again.
    "try_failed",  # And the run has another try left.
    "refused",  # By a filter, by the host that has its slot, or by its lock.
    "backlog_full",
    "paused",
    "maintenance",
    "too_late",  # By its `catch_up` or its window.
    "store_down",
    "lease_lost",
    "must_end",
    "killed",
    "quit",
    "postponed",  # It stays in the journal, for the next supervisor.
    "orphaned",  # Its supervisor died, and nothing of it is left to watch.
]


class Skip(NamedTuple):
    """To `closing`, without having started."""

    reason: Reason


class End(NamedTuple):
    """To `closing`, before its tries are done."""

    status: Status


Move = Phase | Skip | End | Literal["stay", "abort"]

# fmt: off
_TABLE: list[tuple[set[Phase] | frozenset[Phase], RunEvent, Move]] = [
    # In these phases                       after this      a run goes here.
    ({"filtering"},                         "done",         "claiming"),
    ({"claiming"},                          "done",         "locking"),
    ({"locking"},                           "done",         "leasing"),
    ({"leasing"},                           "done",         "queued"),
    ({"queued"},                            "done",         "preparing"),
    ({"preparing"},                         "done",         "running"),
    ({"running"},                           "try_failed",   "resting"),
    ({"resting"},                           "done",         "running"),
    ({"running"},                           "done",         "closing"),
    ({"closing"},                           "done",         "over"),
    (WAITING | WORKING | {"closing"},       "unblocked",    "stay"),

    ({"filtering"},                         "refused",      Skip("filter")),
    ({"claiming"},                          "refused",      Skip("other_server")),
    ({"locking", "leasing"},                "refused",      Skip("overlap")),
    ({"filtering"},                         "backlog_full", Skip("overlap")),
    ({"filtering", "queued"},               "paused",       Skip("paused")),
    ({"filtering", "queued"},               "maintenance",  Skip("maintenance")),
    ({"filtering", "queued"},               "too_late",     Skip("missed")),
    ({"resting"},                           "too_late",     End("failed")),
    ({"claiming", "leasing", "running"},    "store_down",   Skip("store_unavailable")),
    ({"queued"},                            "lease_lost",   Skip("store_unavailable")),
    (WORKING,                               "orphaned",     End("lost")),

    # An abort ends the run's process. If it has none, one of the events below follows.
    (WORKING,                               "lease_lost",   "abort"),
    (WAITING | WORKING,                     "must_end",     "abort"),
    (WAITING,                               "killed",       Skip("overlap")),
    (WORKING,                               "killed",       End("killed")),
    (WAITING,                               "quit",         Skip("missed")),
    ({"preparing", "running"},              "quit",         End("killed")),
    ({"resting"},                           "quit",         End("failed")),
    (WAITING,                               "postponed",    "over"),
]
# fmt: on

MOVES = {(phase, event): move for phases, event, move in _TABLE for phase in phases}
