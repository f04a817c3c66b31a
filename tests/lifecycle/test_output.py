"""Promise 8: what a run, a hook or a job prints is kept once, in order, however it was written."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from support.machine import UNSHARE, needs_namespaces, needs_root
from support.project import HOLD
from support.waiting import alive, until

BY_NAME = "echo one; echo two > /dev/stderr; (echo three; echo four >&2) > /dev/stdout; echo five"
WORDS = ["one", "two", "three", "four", "five"]


def numbers(last, first=1):
    return list(map(str, range(first, last + 1)))


def logged(*supervisors, event="task.output", **fields):
    return [e["line"] for supervisor in supervisors for e in supervisor.events(event, **fields)]


def task(command, keys=""):
    return f"[tasks.t]\ncommand = '''{command}'''\noutput = \"out\"\nat_start = true\n{keys}\n"


def assert_kept_everywhere(project, lines, *supervisors):
    supervisors[-1].wait_for("task.finished", task="t")
    assert logged(*supervisors, task="t") == lines
    assert project.lines("out") == lines
    assert project.tickd("logs", "t").stdout.splitlines() == lines


def is_blocked_on_a_pipe(pid):
    tree = [psutil.Process(pid), *psutil.Process(pid).children()]
    with suppress(OSError):
        return any("pipe_write" in Path(f"/proc/{p.pid}/wchan").read_text() for p in tree)


def leftovers(project):
    return [*(project / ".tickd/spool").iterdir(), *(project / ".tickd/pipes").iterdir()]


@pytest.mark.parametrize("user", ["", pytest.param("nobody", marks=needs_root)])
def test_a_task_and_its_hook_may_open_their_streams_by_name(project, user):
    keys = f"after = '{BY_NAME}'\ncwd = '/'\n" + f'user = "{user}"' * bool(user)
    project.config(task(BY_NAME, keys))
    supervisor = project.start()
    assert_kept_everywhere(project, WORDS, supervisor)
    assert supervisor.stop() == 0
    assert logged(supervisor, event="hook.output") == WORDS
    assert leftovers(project) == []


def test_each_try_adds_to_the_runs_output(project):
    project.config(task(f"{BY_NAME}; exit 1", "tries = 3"))
    assert_kept_everywhere(project, WORDS * 3, project.start())


def test_a_burst_beyond_the_backlog_reaches_the_log_whole(project):
    project.config('[tasks.t]\ncommand = "seq -f %0999.0f 40000"\nat_start = true')
    supervisor = project.start()
    supervisor.wait_for("task.finished", status="ok", timeout=120)
    assert list(map(int, logged(supervisor))) == list(range(1, 40001))


def test_a_stalled_log_holds_up_no_run_and_says_what_it_skipped(project):
    project.config('[tasks.t]\ncommand = "seq -f %0999.0f 40000; touch done"\nat_start = true')
    supervisor = project.start(ready=False, stderr=subprocess.PIPE)
    assert project.wait_for_record("t", status="ok")
    assert project.tickd("logs", "t").stdout.endswith("040000\n")
    events = map(json.loads, supervisor.process.stderr)
    assert next(e for e in events if e["event"] in ("output.dropped", "task.finished"))["bytes"]


def test_what_a_tee_passes_on_after_the_runs_end_belongs_to_the_run(project):
    tee = "exec > >(while kill -0 $$ 2>/dev/null; do sleep 0.01; done; cat); echo late"
    project.config(task(tee, "shell = 'bash'\nafter = 'cp $TICKD_OUTPUT_FILE for-the-hook'"))
    assert_kept_everywhere(project, ["late"], project.start())
    assert project.wait_for_lines("for-the-hook") == ["late"]


def test_a_daemon_that_a_run_leaves_is_followed_on_but_not_waited_for(project):
    project.config(task(f"({HOLD}; echo later) & echo now"))
    supervisor = project.start()
    assert supervisor.wait_for("task.finished", status="ok")["duration"]
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    project.open_gate()
    supervisor.wait_for("task.output", line="later")
    until(lambda: not leftovers(project))
    assert logged(supervisor) == project.lines("out") == ["now", "later"]


def test_such_a_daemon_is_not_stopped_by_a_full_pipe_once_its_supervisor_has_left(project):
    project.config(task(f"({HOLD}; seq 300000 && touch done) &"))
    project.tickd("test", "t")
    project.open_gate()
    until((project / "done").exists)


def test_output_is_whole_across_restarts(project):
    count = "n=0; until [ -e gate ]; do echo $((n += 1)); sleep 0.002; done; echo $n > last"
    project.config(task(count))
    supervisor = project.start()
    for restarts in range(2, 5):
        supervisor.wait_for_more("task.output", 5)
        project.tickd("restart")
        supervisor.wait_for("supervisor.ready", restarts)
    project.open_gate()
    assert_kept_everywhere(project, numbers(int(project.wait_for_lines("last")[0])), supervisor)


def test_a_run_waits_at_a_full_pipe_for_the_next_supervisor_and_loses_nothing(project):
    project.config(task(f"seq 10; {HOLD}; seq 11 200000 > /dev/stderr"))
    first = project.start()
    pid = first.wait_for("task.started")["pid"]
    first.wait_for("task.output", line="10")
    project.json("status")  # It answers once it has noted how far it got.
    first.kill()
    project.config("")
    project.open_gate()
    until(lambda: is_blocked_on_a_pipe(pid))
    second = project.start()
    second.wait_for("task.finished", status="lost")
    assert logged(first, second) == project.lines("out") == numbers(200000)
    assert project.json("logs", "t")[0]["output"].splitlines() == numbers(200000)


def test_a_hook_that_outlives_its_supervisor_is_followed_by_the_next(project):
    project.config(task("true", f"after = 'echo one; {HOLD}; seq 200000'"))
    first = project.start()
    first.wait_for("hook.output")
    project.json("status")
    first.kill()
    project.open_gate()
    project.config(task("true", "after = 'true'").replace("at_start = true", ""))
    second = project.start()
    second.wait_for("hook.output", line="200000")
    assert logged(first, second, event="hook.output") == ["one", *numbers(200000)]


def test_a_worker_that_outlives_its_supervisor_is_followed_by_the_next(project):
    app = "@job\ndef talk():\n print('one'); hold()\n for n in range(1, 30001): print(n)"
    project.app(app, "[workers.default]")
    project.dispatch("talk.dispatch()")
    first = project.start()
    pid = first.wait_for("worker.output")["pid"]
    project.json("status")
    first.kill()
    project.open_gate()
    until(lambda: is_blocked_on_a_pipe(pid))
    second = project.start()
    second.wait_for("job.processed", pid=pid)
    assert logged(first, second, event="worker.output", pid=pid) == ["one", *numbers(30000)]
    until(lambda: not alive(pid))
    assert second.stop() == 0
    assert leftovers(project) == []


def test_a_jobs_lines_stay_in_order_with_its_events_and_cannot_pass_for_one(project):
    forged = '\x1etickd\x1e{"event":"job.failed","timestamp":"2030-01-01T00:00:00Z"}'
    project.app(f"""
        @job
        def talk(number: int):
            os.system({BY_NAME!r})
            print({forged!r})
            print("no newline", number, end="")
    """)
    project.dispatch("talk.dispatch_many([(0,), (1,)])")
    supervisor = project.start("work", "--stop-when-empty")
    assert supervisor.wait() == 0
    events = [e for e in supervisor.events() if e["event"].startswith(("job.", "worker.output"))]
    assert [event.get("line", event["event"]) for event in events] == [
        line for n in range(2) for line in (*WORDS, forged, f"no newline {n}", "job.processed")
    ]


@pytest.mark.parametrize("event", ["task.output", "worker.output"])
def test_signals_cut_no_long_print_short(project, event):
    kind = "call" if event == "task.output" else "job"
    app = f"""
        import signal
        @job
        def talk():
            signal.signal(signal.SIGALRM, lambda *_: None)
            signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
            print("\\n".join(map(str, range(1, 100001))))
            signal.setitimer(signal.ITIMER_REAL, 0)
        schedule.{kind}(talk).at_start()
    """
    project.app(app, "[workers.default]")
    supervisor = project.start()
    supervisor.wait_for("task.finished" if kind == "call" else "job.processed")
    assert logged(supervisor, event=event) == numbers(100000)


def test_a_long_event_stays_whole_beside_a_thread_that_prints(project):
    project.app("""
        import threading
        @on(WorkerStarting)
        def chatter(event):
            def forever():
                while True:
                    os.write(1, b"x" * 3000 + b"\\n")
            threading.Thread(target=forever, daemon=True).start()
        @job
        def fail(): raise ValueError("\U0001f600" * 1900)
    """)
    project.dispatch("fail.dispatch_many([()] * 20)")
    supervisor = project.start("work", "--stop-when-empty")
    assert supervisor.wait() == 0
    errors = [event["error"] for event in supervisor.events("job.failed")]
    assert errors == ["ValueError: " + "\U0001f600" * 1900] * 20
    assert set("".join(logged(supervisor, event="worker.output"))) == {"x"}


@pytest.mark.parametrize("target", ["/dev/stdout", "/proc/1/fd/2", "another-link"])
def test_an_output_file_that_links_to_a_standard_stream_is_the_log(project, target):
    (project / "out").symlink_to(target)
    (project / "another-link").symlink_to("/dev/stderr")
    project.config(task("echo hello"))
    assert project.tickd("test", "t").stdout == "hello\n"


def test_there_are_pipes_beyond_the_soft_limit_and_children_keep_that_limit(project):
    command = f"ulimit -Sn; stat -L -c %F /dev/stderr; echo last > /dev/stderr; {HOLD}"
    tasks = "".join(f'[tasks.t{n}]\ncommand = "{command}"\n' for n in range(100))
    project.config("[defaults]\nat_start = true\n" + tasks.replace("0.05", "0.5"))
    supervisor = project.start(before=["sh", "-c", 'ulimit -Sn 64; exec "$@"', "sh"])
    supervisor.wait_for("task.output", 300)
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    project.open_gate()
    supervisor.wait_for("task.finished", 100, status="ok")
    assert sorted(logged(supervisor)) == sorted(["64", "fifo", "last"] * 100)


def test_at_the_hard_limit_a_run_gets_a_file_and_the_log_says_so(project):
    command = f"echo one; {HOLD}; echo two > /dev/stderr; echo three".replace("0.05", "0.5")
    tasks = "".join(f'[tasks.t{n}]\ncommand = "{command}"\n' for n in range(40))
    project.config("[defaults]\nat_start = true\n" + tasks)
    supervisor = project.start(before=["sh", "-c", 'ulimit -n 64; exec "$@"', "sh"])
    supervisor.wait_for("task.output", 40)
    project.open_gate()
    supervisor.wait_for("task.finished", 40, status="ok")
    assert len(supervisor.events("output.no_pipe")) == 1
    assert project.tickd("logs", "t39").stdout == "one\ntwo\nthree\n"
    assert logged(supervisor, task="t39") == ["one", "two", "three"]


@needs_namespaces
def test_a_disk_that_fills_during_a_run_loses_none_of_its_output(project):
    fill = "cat /dev/zero > .tickd/ballast 2>/dev/null"
    project.config(task(f"seq 10; {fill}; seq 11 5000; {HOLD}; seq 5001 9000"))
    (project / ".tickd").mkdir()
    mount = 'mount -t tmpfs -o size=8m,mode=700 tmpfs .tickd && exec "$@"'
    supervisor = project.start(before=[*UNSHARE, "--mount", "sh", "-c", mount, "sh"])
    supervisor.wait_for("task.output", line="5000")
    project.config('log_level = "debug"')  # For a new image, without the store's help.
    supervisor.send(signal.SIGHUP)
    supervisor.wait_for("supervisor.ready", 2)
    project.open_gate()
    supervisor.wait_for("task.finished", status="ok")
    assert logged(supervisor) == project.lines("out") == numbers(9000)


@needs_namespaces
def test_a_spool_file_is_bounded_where_no_hole_can_be_punched(project):
    project.config('log_level = "warning"\n' + task(f"head -c 60000000 /dev/zero; {HOLD}"))
    (project / ".tickd").mkdir()
    mount = 'mount -t ramfs -o mode=700 ramfs .tickd && exec "$@"'
    before = [*UNSHARE, "--mount", "sh", "-c", mount, "sh"]
    supervisor = project.start(before=before, ready=False)
    until(lambda: (project / "out").exists() and os.path.getsize(project / "out") == 60_000_000)
    (spool,) = Path(f"/proc/{supervisor.pid}/root{project / '.tickd/spool'}").iterdir()
    until(lambda: spool.stat().st_blocks * 512 < 10 * 2**20)
