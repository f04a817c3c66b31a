"""The table of moves leaves no run stuck, and the manual's diagram shows its usual way."""

import re
from typing import get_args

from support.project import REPOSITORY
from tickd.supervisor.tasks.phases import MOVES, WAITING, WORKING, Phase, RunEvent


def test_a_run_that_meets_no_obstacle_passes_the_phases_of_the_diagram():
    way = ["filtering"]
    while way[-1] != "over":
        way.append(MOVES[way[-1], "done"])
    page = (REPOSITORY / "docs/architecture.md").read_text()
    assert way == re.search(r"^filtering .*", page, re.M)[0].split(" ─▶ ")


def test_a_run_can_be_ended_in_each_phase_before_its_result():
    for phase in WAITING | WORKING:
        assert MOVES[phase, "must_end"] == "abort"
        assert {(phase, "killed"), (phase, "quit")} <= MOVES.keys()


def test_every_phase_and_event_is_in_the_table():
    assert {phase for phase, _ in MOVES} == set(get_args(Phase)) - {"over"}
    assert {event for _, event in MOVES} == set(get_args(RunEvent))
