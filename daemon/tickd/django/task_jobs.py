"""The job that runs one of Django's tasks, with its context and its signals."""

from __future__ import annotations

import asyncio
import inspect
import os
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

import msgspec
from asgiref.sync import sync_to_async
from django.tasks import task_backends
from django.tasks.base import Task, TaskContext, TaskResult, TaskResultStatus
from django.tasks.exceptions import InvalidTask
from django.tasks.signals import task_finished, task_started

from tickd.app import failure_log
from tickd.app.connection import connections as stores
from tickd.app.current import current_job
from tickd.app.handle import find
from tickd.app.job import Job, registry
from tickd.app.listeners import JobStopped, on
from tickd.app.off_the_loop import off_the_loop
from tickd.app.options import Options
from tickd.app.parameters import wrapped_functions
from tickd.django.task_results import KEY, TaskCall, Tries, as_json, stored_result, task_result
from tickd.model.errors import JobError
from tickd.model.events import JobEvent, JobFailed

tasks_by_name: dict[str, Task[..., Any]] = {}
"""The tasks by job name. A name from the store is looked up here, and never imported."""


def job_for(task: Task[..., Any], options: Options) -> Job[..., Any]:
    """The task's job, which is registered on first use as `@job` would register it."""
    name = task.module_path
    if name in registry and name not in tasks_by_name:
        raise InvalidTask(f'The name "{name}" already belongs to a tickd job.')
    if name not in tasks_by_name or tasks_by_name[name].func is not task.func:
        if not tasks_by_name:
            on(JobFailed)(_on_job_failed)
        run = _async_runner(task) if inspect.iscoroutinefunction(task.func) else _runner(task)
        run.__module__ = task.func.__module__
        failure_log.logged_elsewhere.add(name)  # Django logs a failure at `task_finished`.
        wrapped_functions[name] = partial(task.func, None) if task.takes_context else task.func
        tasks_by_name[name], registry[name] = task, Job(run, name, options, run.__module__)
    return registry[name]


def _runner(task: Task[..., Any]) -> Callable[..., Any]:
    def run(*args: Any, **kwargs: Any) -> Any:
        attempt = _Attempt(task, args, kwargs, _earlier_tries())
        task_started.send_robust(attempt.sender, task_result=attempt.result)
        try:
            value = as_json(task.func(*attempt.arguments(), **kwargs))
        except BaseException as error:
            if attempt.end(error):
                task_finished.send_robust(attempt.sender, task_result=attempt.result)
            raise
        if attempt.end(None, value):
            task_finished.send_robust(attempt.sender, task_result=attempt.result)
        return value

    return run


def _async_runner(task: Task[..., Any]) -> Callable[..., Any]:
    async def run(*args: Any, **kwargs: Any) -> Any:
        is_first = current_job().attempt == 1
        attempt = _Attempt(
            task, args, kwargs, Tries() if is_first else await off_the_loop(_earlier_tries)
        )
        await task_started.asend_robust(attempt.sender, task_result=attempt.result)
        try:
            value = as_json(await task.func(*attempt.arguments(), **kwargs))
        except BaseException as error:
            if attempt.end(error):
                await task_finished.asend_robust(attempt.sender, task_result=attempt.result)
            raise
        if attempt.end(None, value):
            await task_finished.asend_robust(attempt.sender, task_result=attempt.result)
        return value

    return run


class _Attempt:
    _value: object = None

    def __init__(
        self, task: Task[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any], tries: Tries
    ) -> None:
        self._task, self._args, self._tries, self._job = task, args, tries, current_job()
        # A copy, since the task may change its arguments.
        self._call = TaskCall(as_json(args), as_json(kwargs), **self._job.headers.get(KEY, {}))
        tries.begin(self._job.attempt, os.environ.get("TICKD_WORKER_ID", "inline"))
        self._update_result(TaskResultStatus.RUNNING)
        self.sender = _sender_of(self.result)
        self._job._on_end = self._finish

    def arguments(self) -> tuple[Any, ...]:
        context = (TaskContext(task_result=self.result),) if self._task.takes_context else ()
        return (*context, *self._args)

    def end(self, error: BaseException | None, value: object = None) -> bool:
        """Return whether to send `task_finished` now, which is only so for an inline run.

        A worker may yet retry the task, refuse its result, or have an `@around` change its end.
        """
        # Only the worker knows whether a CancelledError came from a timeout or from a cancel.
        self._tries.end(self._call, None if isinstance(error, asyncio.CancelledError) else error)
        self._value, job = value, self._job
        has_failed = bool(error or job._failure)
        self._update_result(TaskResultStatus.FAILED if has_failed else TaskResultStatus.SUCCESSFUL)
        return bool(stores.stand_in()) and (has_failed or job._released is None)

    def _finish(self, event: JobEvent) -> object:
        """Send `task_finished` once the store has the task as done or cancelled."""
        if isinstance(event, JobStopped):
            self._tries.errors.append(("tickd.JobCancelled", "the job was cancelled"))
            self._update_result(TaskResultStatus.FAILED)
        else:
            self._update_result(TaskResultStatus.SUCCESSFUL)
        is_async = inspect.iscoroutinefunction(self._task.func)
        send = task_finished.asend_robust if is_async else task_finished.send_robust
        return send(self.sender, task_result=self.result)

    def _update_result(self, status: TaskResultStatus) -> None:
        job = self._job
        job._record = {KEY: msgspec.json.encode(self._tries)}
        self.result = task_result(
            self._task, job.id, job.queue, self._call, self._tries, status, self._value
        )


def _earlier_tries() -> Tries:
    current = current_job()
    job = current.attempt > 1 and find(current.id)._find()
    return Tries.of(job, current.attempt - 1) if job else Tries()


def _on_job_failed(event: JobFailed) -> Coroutine[Any, Any, None] | None:
    """Send `task_finished` for a task that has failed for good, even if its worker died."""
    if event.job not in tasks_by_name:
        return None
    if asyncio._get_running_loop():
        return sync_to_async(_send_failure)(event)
    _send_failure(event)
    return None


def _send_failure(event: JobFailed) -> None:
    if job := find(event.id)._find():
        result = stored_result(tasks_by_name[event.job], job)
        try:
            raise event.exception or JobError(event.error)
        except BaseException:  # Django's receiver logs the exception that is being handled.
            task_finished.send_robust(_sender_of(result), task_result=result)


def _sender_of(result: TaskResult[..., Any]) -> type:
    alias = (
        result.backend
        if result.backend in task_backends
        else tasks_by_name[result.task.module_path].backend
    )
    return type(task_backends[alias])
