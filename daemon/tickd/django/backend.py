"""The backend for `django.tasks`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import django

try:
    from django.tasks.backends.base import BaseTaskBackend
except ImportError:
    raise ImportError(f"django.tasks needs Django 6, and this is {django.__version__}") from None

from django.core import checks
from django.tasks.base import Task, TaskResult, TaskResultStatus
from django.tasks.exceptions import InvalidTask, InvalidTaskBackend, TaskResultDoesNotExist
from django.tasks.signals import task_enqueued
from django.utils import timezone

from tickd.app.connection import connections
from tickd.app.handle import Handle
from tickd.app.job import Job
from tickd.app.options import Options
from tickd.app.sqs_destination import SqsDestination
from tickd.config.locate import app_store_url
from tickd.django.discovery import import_tasks
from tickd.django.integration import integrate
from tickd.django.task_jobs import job_for, tasks_by_name
from tickd.django.task_results import KEY, TaskCall, Tries, as_json, stored_result, task_result
from tickd.django.transactions import uncommitted
from tickd.model.errors import ConfigError
from tickd.model.job import StoredJob
from tickd.model.job_status import status_of

_FOR_EACH_TASK = {"queue": "queue_name", "delay": "run_after", "connection": "atomic()"}


class Backend(BaseTaskBackend):
    """`OPTIONS` are those of `@job`, for all its tasks. Results are kept for a day by default."""

    supports_async_task = True
    supports_defer = True
    supports_priority = False

    def __init__(self, alias: str, params: dict[str, Any]) -> None:
        super().__init__(alias, params)
        integrate()  # Also if "tickd.django" is not installed, or a task could outrun its commit.
        self.options = self.options or {}
        if "*" in self.queues:
            self.queues = set()  # To Django, this means that any name is valid.

    @property
    def supports_get_result(self) -> bool:  # type: ignore[override]
        return not self._why_no_results()

    def validate_task(self, task: Task[..., Any]) -> None:
        """Django calls this when a task is defined, so it is also where the job is registered."""
        if task.priority:
            raise InvalidTask(
                f"{task.module_path}: tickd has no priority for a single task. Give it a "
                "queue_name, and put that queue first in its pool's `queues`."
            )
        super().validate_task(task)
        self._define(task)

    def enqueue(self, task: Task[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        self.validate_task(task)
        job, call = self._define(task), TaskCall(as_json(args), as_json(kwargs), self.alias)
        if moment := task.run_after:
            if timezone.is_naive(moment):
                moment = timezone.make_aware(moment, timezone.get_default_timezone())
            job, call.run_after = job.options(delay=moment), moment.timestamp()
        job = job.options(headers={KEY: {"backend": call.backend, "run_after": call.run_after}})
        handle = job.dispatch(*call.args, **call.kwargs)
        ready = TaskResultStatus.READY
        result = task_result(task, handle.id, task.queue_name, call, Tries(), ready)
        task_enqueued.send(type(self), task_result=result)
        ran_inline = connections.stand_in() and handle._find()
        return stored_result(task, ran_inline) if ran_inline else result

    def get_result(self, result_id: str) -> TaskResult[..., Any]:
        if why := self._why_no_results():
            raise NotImplementedError(why)
        if (job := self._find(result_id)) is None:
            raise TaskResultDoesNotExist(result_id)
        if (name := status_of(job).job or "") not in tasks_by_name:
            import_tasks()
        if name not in tasks_by_name:
            raise TaskResultDoesNotExist(f"{result_id} is a job of {name}, which is no task here")
        return stored_result(tasks_by_name[name], job)

    def check(self, **kwargs: Any) -> list[checks.CheckMessage]:
        try:
            _ = self._options
        except InvalidTaskBackend as error:
            return [checks.Error(str(error), id="tickd.E001")]
        return []

    @cached_property
    def _options(self) -> Options:
        place = f'TASKS["{self.alias}"]["OPTIONS"]'
        for key in _FOR_EACH_TASK.keys() & self.options.keys():
            raise InvalidTaskBackend(f'{place}: "{key}" is set by {_FOR_EACH_TASK[key]} instead')
        try:
            options = Options().changed({"keep_result": True} | self.options, "")
            if options.store:
                app_store_url(options.store, os.getcwd())
        except ConfigError as error:
            raise InvalidTaskBackend(place + str(error).removeprefix("job ")) from None
        except ValueError as error:
            raise InvalidTaskBackend(f"{place}: store: {error}") from None
        return options

    def _why_no_results(self) -> str:
        if not self.options.get("keep_result", True):
            return f'TASKS["{self.alias}"] has keep_result switched off.'
        with suppress(ConfigError):  # An enqueue will report it.
            if isinstance(store := connections.destination(self._options.store), SqsDestination):
                return str(store.refusal("give a task's result"))
        return ""

    def _define(self, task: Task[..., Any]) -> Job[..., Any]:
        """The task's job, with this backend's options."""
        try:
            options = self._options.changed({"queue": task.queue_name}, task.module_path)
        except ConfigError as error:
            raise InvalidTask(str(error)) from None
        return job_for(task, options)._with(options)

    def _find(self, job_id: str) -> StoredJob | None:
        if job := uncommitted(job_id):
            return StoredJob(job.id, "ready", job.queue, job.payload)
        return Handle(job_id, _store=self._options.store)._find()
