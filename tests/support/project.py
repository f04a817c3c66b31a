"""A folder with a configuration, and real `tickd` processes in it."""

import json
import os
import signal
import subprocess
import sys
import textwrap
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import psutil

from support.forking import can_fork, can_fork_app, run_forked
from support.waiting import until

REPOSITORY = Path(__file__).parents[2]
TICKD = str(Path(sys.executable).with_name("tickd"))

# For an app's jobs: `note` leaves a line in a file, and `hold` waits for the test to open a gate.
# `ahold` is the same for an async job.
APP_HEADER = """\
import os, sys, time
from tickd import *

def note(file, *words):
    path = os.path.join(os.path.dirname(__file__), file)
    fd = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(fd, (" ".join(map(str, words)) + "\\n").encode())
    os.close(fd)

def hold(gate="gate"):
    while not os.path.exists(os.path.join(os.path.dirname(__file__), gate)):
        time.sleep(0.02)

async def ahold(gate="gate"):
    import asyncio
    while not os.path.exists(os.path.join(os.path.dirname(__file__), gate)):
        await asyncio.sleep(0.02)

"""
# The same for a command.
HOLD = "until [ -e gate ]; do sleep 0.05; done"


def instant(text):
    return datetime.fromisoformat(text).timestamp()


class Supervisor:
    def __init__(self, process, log_path):
        self.process = process
        self.pid = process.pid
        self.log_path = log_path
        self._events, self._read_to = [], 0

    def events(self, name=None, **fields):
        """Parsing every line is also the test that the log is valid JSON."""
        with open(self.log_path, "rb") as log:
            log.seek(self._read_to)
            lines = log.read().rpartition(b"\n")[0]
        if lines:
            self._read_to += len(lines) + 1
            self._events += [json.loads(line) for line in lines.split(b"\n")]
        wanted = fields | ({"event": name} if name else {})
        return [e for e in self._events if all(e.get(k) == v for k, v in wanted.items())]

    def wait_for(self, name, count=1, /, timeout=30.0, **fields):
        """The nth such event."""

        def found():
            exited = self.process.poll() is not None
            events = self.events(name, **fields)
            assert len(events) >= count or not exited, f"it exited with {self.process.returncode}"
            return events[count - 1 : count]

        return until(found, timeout, what=f"{name} {fields} x{count}")[0]

    def wait_for_more(self, name, count=1, /, **fields):
        return self.wait_for(name, len(self.events(name, **fields)) + count, **fields)

    def send(self, number):
        self.process.send_signal(number)

    def wait(self, timeout=30):
        return self.process.wait(timeout)

    def stop(self):
        self.send(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.supervisors = []
        self._mark = os.urandom(8).hex()
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("TICKD_", "NOTIFY_"))}
        self.env = inherited | {
            "TZ": "UTC",
            "XDG_STATE_HOME": str(self.folder / "xdg"),
            "STARTED_BY_TEST": self._mark,
        }

    def __truediv__(self, name):
        return self.folder / name

    def write(self, name, text, mode=0o644):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.new")
        draft.write_text(textwrap.dedent(text))
        draft.chmod(mode)
        draft.replace(path)
        return path

    def config(self, text):
        return self.write("tickd.toml", text)

    def app(self, source, config=""):
        """Write app.py, and a configuration that names it unless `config` is None."""
        self.write("app.py", APP_HEADER + textwrap.dedent(source))
        if config is not None:
            self.config('app = "app"\n' + textwrap.dedent(config))

    def open_gate(self, name="gate"):
        (self.folder / name).touch()

    def lines(self, name):
        try:
            return (self.folder / name).read_text().split("\n")[:-1]
        except FileNotFoundError:
            return []

    def wait_for_lines(self, name, count=1, timeout=30.0):
        until(lambda: len(self.lines(name)) >= count, timeout, what=f"{count} lines in {name}")
        return self.lines(name)

    def run(self, argv, code=0, env=None, **options):
        options = {"cwd": self.folder, "timeout": 120} | options
        env = self.env | (env or {})
        result = subprocess.run(argv, env=env, capture_output=True, text=True, **options)
        assert code is None or result.returncode == code, result.stdout + result.stderr
        return result

    def tickd(self, *words, code=0, **options):
        words = list(map(str, words))
        if options or not can_fork(words, self.env):
            result = self.run([TICKD, *words], code, **options)
        else:
            result = self._run_forked(words, code)
        assert "Traceback" not in result.stderr or words[0] in ("run", "work", "listen")
        return result

    def json(self, *words, code=0, **options):
        return json.loads(self.tickd(*words, "--json", code=code, **options).stdout)

    def python(self, source, **options):
        return self.run([sys.executable, "-c", textwrap.dedent(source)], **options)

    def dispatch(self, *statements):
        source, app = "from app import *\n" + "\n".join(statements), self.folder / "app.py"
        if app.exists() and can_fork_app(app.read_text() + source, self.env):
            self._run_forked(["-c", textwrap.dedent(source)], 0)
        else:
            self.python(source)

    def history(self, task=None):
        return self.json("history", *filter(None, [task]), "--limit", 0)

    def wait_for_record(self, task, **fields):
        def found():
            return [r for r in self.history(task) if all(r[k] == v for k, v in fields.items())]

        return until(found, what=f"a record of {task} with {fields}")[0]

    def start(self, *words, ready=True, before=(), program=TICKD, env=None, **options):
        log_path = self.folder / f"log-{len(self.supervisors)}.json"
        with open(log_path, "wb") as log:
            options = {"cwd": self.folder, "stdout": log, "stderr": log} | options
            process = subprocess.Popen(
                [*before, program, *map(str, words or ["run"])],
                env=self.env | (env or {}),
                stdin=subprocess.PIPE,
                start_new_session=True,
                **options,
            )
        self.supervisors.append(supervisor := Supervisor(process, log_path))
        if ready:
            supervisor.wait_for("supervisor.ready")
        return supervisor

    def close(self):
        """End every process that was started from here, and return the supervisors' logs."""
        ours = []
        for supervisor in self.supervisors:
            if supervisor.process.poll() is None:
                with suppress(psutil.Error):
                    supervisor.send(signal.SIGSTOP)
                    ours += psutil.Process(supervisor.pid).children(recursive=True)
                supervisor.kill()
            supervisor.process.stdin.close()
        for process in [*ours, *self._orphans()]:
            with suppress(psutil.Error):
                process.kill()
        return [s.log_path.read_text(errors="replace") for s in self.supervisors]

    def _run_forked(self, words, code):
        result = run_forked(words, self.env, self.folder)
        assert code in (None, result.returncode), result.stdout + result.stderr
        return result

    def _orphans(self):
        """Those that outlived a killed supervisor: they carry our mark, or its log names them."""
        logged = set()
        for supervisor in self.supervisors:
            with suppress(ValueError):
                logged |= {event["pid"] for event in supervisor.events("worker.started")}
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                here = process.pid in logged and process.cwd().startswith(str(self.folder))
                if here or process.environ().get("STARTED_BY_TEST") == self._mark:
                    yield process
