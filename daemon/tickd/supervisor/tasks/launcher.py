"""Turning a run's action into a child process."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import msgspec

from tickd.config.locate import folder_of, task_path
from tickd.ipc.caller import Call
from tickd.model.config import Release
from tickd.model.errors import TickdError, cause_of
from tickd.model.task import Action, Task
from tickd.processes.own import module_argv
from tickd.processes.spawn import SpawnError, memory_file, spawn
from tickd.processes.table import identify
from tickd.processes.users import Account, account_to_switch_to, own_variables
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.output.output_file import prepare_output
from tickd.supervisor.output.spool import Spool
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Child
from tickd.supervisor.tasks.run import Hook, Run

_PYTHON = ("module", "call", "callable")


class Spawned(NamedTuple):
    pid: int
    at: float

    def as_child(self, run: Run, hook: Hook | None) -> Child:
        task = run.task
        child = Child(identify(self.pid), self.at, kill_after=task.kill_after)
        if hook:
            child.timeout = task.hooks.hook_timeout
        else:
            child.tag, child.timeout, child.memory = run.id, task.timeout, task.memory
            child.measured = True
        return child


class _Command(NamedTuple):
    argv: list[str]
    stdin: bytes
    environment: dict[str, str]
    cwd: str
    account: Account | None


class Launcher:
    def __init__(self, active: ActiveConfig, output: OutputCollector) -> None:
        self._active = active
        self._output = output
        self._prepared: dict[Run, _Command] = {}

    def spawn(self, run: Run, hook: Hook | None) -> Spawned:
        """Start the run's work, or one of its hooks. Raises `TickdError` with the reason.

        For any thread, after `make_spool`.
        """
        spool = run.hook_spool if hook else run.spool
        assert spool
        if not hook:
            run.attempts, run.ended = run.attempts + 1, 0.0
        command = self._prepared.pop(run, None) or self._command_for(run, hook)
        argv, given, env, cwd, account = command
        if run.task.output and not hook and not spool.copy_to:
            path = self._path(run.task.output, env)
            spool.copy_to = prepare_output(path, run.task.append, account)
        output = stdin = subprocess.DEVNULL
        try:
            output = self._output.open(spool, account.uid if account else None)
            stdin = memory_file(given) if given else stdin
            if not hook and run.attempts == 1:
                run.mark_started()
            at, nice = time.monotonic(), run.task.nice
            pid = spawn(
                argv, env=env, cwd=cwd, output=output, stdin=stdin, account=account, nice=nice
            )
            return Spawned(pid, at)
        except OSError as error:
            raise SpawnError(f"cannot start: {cause_of(error)}") from None
        finally:
            for fd in {output, stdin} - {subprocess.DEVNULL}:
                os.close(fd)

    def make_spool(self, run: Run, hook: Hook | None) -> None:
        if hook:
            name = f"{run.id}.{run.phase}-{run.hook_index}"
            spool = run.hook_spool = Spool(name, "hook.output", run.labels | {"hook": hook.key})
        else:
            spool = run.spool = run.spool or Spool(f"{run.id}.out", "task.output", run.labels)
        self._output.prepare(spool)

    def prepare(self, run: Run, hook: Hook | None) -> None:
        """Build the command ahead of the slot. If that fails, `spawn` will report why."""
        if not hook and not run.spool:
            self.make_spool(run, None)
            with suppress(OSError, TickdError):
                self._prepared[run] = self._command_for(run, None)

    def cancel(self, run: Run) -> None:
        self._prepared.pop(run, None)

    def _command_for(self, run: Run, hook: Hook | None) -> _Command:
        action = hook.action if hook else run.task.action
        account = account_to_switch_to(run.task.user)
        environment = self._environment(run, hook, account)
        release = run.release or self._active.config.release
        if action.kind == "module":
            folders = [release.folder, environment.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
        cwd = self._folder(run.task, environment, release if action.kind in _PYTHON else None)
        return _Command(*self._argv(run, hook, action, release), environment, cwd, account)

    def _argv(
        self, run: Run, hook: Hook | None, action: Action, release: Release
    ) -> tuple[list[str], bytes]:
        """The argument list, and what goes to standard input."""
        task, config = run.task, self._active.config
        if action.kind in ("shell", "exec"):
            shell = [task.shell, "-c"] if action.kind == "shell" else []
            return [*shell, *action.words], b"" if hook else task.stdin.encode()
        if action.kind == "module":
            return module_argv(release.python, *action.words), b""
        call = Call(
            role="task" if not hook else "filter" if run.phase == "filtering" else "hook",
            task=task.name,
            action=action,
            app=config.settings.app,
            folder=release.folder,
            args=task.args,
        )
        argv = module_argv(release.python, "tickd.jobs.caller", task.name)
        return argv, msgspec.json.encode(call)

    def _environment(self, run: Run, hook: Hook | None, account: Account | None) -> dict[str, str]:
        task = run.task
        if account and task.from_crontab:  # The app's secrets are not for other users' lines.
            environment = account.clean_environment()
        else:
            environment = self._active.environment_for(account)
        if task.from_crontab:
            environment |= ({} if account else own_variables()) | {"SHELL": task.shell}
        if (hook.action if hook else task.action).kind in _PYTHON:
            environment["PYTHONUNBUFFERED"] = "1"  # Or a kill would take the last output with it.
        for path in task.env_file:
            from tickd.config.env_file import read_env_file

            environment |= read_env_file(self._path(path, environment))
        environment.update(task.env)
        due = run.due_text(self._active.config)
        environment.update(TICKD_TASK=task.name, TICKD_RUN_ID=run.id, TICKD_DUE=due)
        if run.phase == "closing":
            environment.update(
                TICKD_STATUS=run.status,
                TICKD_EXIT_CODE="" if run.exit_code is None else str(run.exit_code),
                TICKD_REASON=run.reason or "",
                TICKD_OUTPUT_FILE=run.output_file or os.devnull,
            )
        return environment

    def _folder(self, task: Task, environment: dict[str, str], release: Release | None) -> str:
        if not task.cwd:
            return release.folder if release else folder_of(self._active.config.source)
        folder = self._path(task.cwd, environment)
        # System users such as `nobody` have no home, and cron runs their jobs all the same.
        homeless = task.cwd == "~" and not (os.path.isdir(folder) and os.access(folder, os.X_OK))
        return "/" if homeless else folder

    def _path(self, path: str, environment: dict[str, str]) -> str:
        return task_path(path, folder_of(self._active.config.source), environment)


def write_output_for_hooks(run: Run, output: bytes) -> None:
    """The file is outside the state folder, which the task's user may be unable to enter."""
    with suppress(OSError, TickdError):
        fd, run.output_file = tempfile.mkstemp(prefix="tickd-", suffix=f"-{run.id}.out")
        with open(fd, "wb") as file:
            if account := account_to_switch_to(run.task.user):
                os.chown(fd, account.uid, account.gid)
            file.write(output)


def remove_output_for_hooks(run: Run) -> None:
    if run.output_file:
        with suppress(OSError):
            os.unlink(run.output_file)
