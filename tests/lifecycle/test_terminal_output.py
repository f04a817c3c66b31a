"""A run's output cannot steer the terminal of whoever reads it, and a pipe gets every byte."""

import json
import os
import pty
import subprocess
import tty

import pytest

from support.project import HOLD

OUTPUT = b"\x1b[31mred\x1b[2J\x1b]0;title\x07\xc2\x9b2J\xff\rend\n"
SHOWN = b"\x1b[31mred\\x9b2J\\xff\nend\n\x1b[0m"


@pytest.fixture
def terminal(project):
    """Starts a command on a terminal, and returns the other end of that."""
    screens = []

    def start(*words):
        ours, theirs = pty.openpty()
        tty.setraw(theirs)
        project.start(*words, ready=False, stdout=theirs)
        os.close(theirs)
        screens.append(ours)
        return ours

    yield start
    for screen in screens:
        os.close(screen)


def read(screen, until=None):
    seen = b""
    while until is None or until not in seen:
        try:
            seen += os.read(screen, 4096)
        except OSError:  # The command has ended.
            break
    return seen


@pytest.mark.parametrize("words", [("logs", "t"), ("trigger", "t", "--wait")])
def test_a_terminal_gets_colours_only_and_a_pipe_gets_everything(project, terminal, words):
    (project / "output").write_bytes(OUTPUT)
    project.config('[tasks.t]\ncommand = "cat output"\nat_start = true')
    project.start()
    project.wait_for_record("t", status="ok")
    words += ("--runs", 1) * (words[0] == "logs")
    assert read(terminal(*words)) == SHOWN
    piped = project.start(*words, ready=False, stdout=subprocess.PIPE)
    assert piped.process.stdout.read() == OUTPUT
    as_json = read(terminal(*words, "--json"))
    record = json.loads(as_json)[0] if words[0] == "logs" else json.loads(as_json)
    assert b"\xc2\x9b" not in as_json and record["output"] == OUTPUT.decode(errors="replace")


def test_an_escape_may_be_split_between_two_pieces_of_a_followed_run(project, terminal):
    project.write("halves.sh", f"printf 'one\\033['; {HOLD}; printf '2J\\033[32mtwo\\n'")
    project.config('[tasks.t]\ncommand = "sh halves.sh"\nat_start = true')
    project.start()
    screen = terminal("logs", "t", "--follow")
    assert read(screen, until=b"one") == b"one"
    project.open_gate()
    assert read(screen, until=b"\n") == b"\x1b[32mtwo\n"


def test_so_it_is_for_a_task_that_runs_in_the_terminal(project, terminal):
    (project / "output").write_bytes(OUTPUT.replace(b"\xff", b""))
    project.config('[tasks.t]\ncommand = "cat output"')
    assert read(terminal("test", "t")) == SHOWN.replace(b"\\xff", b"")
