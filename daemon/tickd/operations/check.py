"""`tickd check`: the configuration's faults, and what on this host would fail a run."""

import os
import shutil
from collections.abc import Iterator

from tickd.config.env_file import env_file_warnings
from tickd.config.importing import load_mutex
from tickd.config.locate import folder_of, in_folder
from tickd.config.variables import adopt_variables
from tickd.model.config import Config
from tickd.model.errors import (
    ConfigError,
    Problem,
    SqsError,
    StoreDamaged,
    StoreError,
    StoreRefused,
)
from tickd.model.text import redact
from tickd.operations.host_checks import warnings_about_task
from tickd.operations.installation import Installation
from tickd.operations.surprises import doubled_task_warnings
from tickd.operations.unserved import route_warnings
from tickd.processes.users import UserError, account_to_switch_to
from tickd.sqs.address import address_of
from tickd.sqs.client import SqsQueue

_LASTING = (StoreRefused, StoreDamaged)


def find_problems(installation: Installation) -> tuple[Config | None, list[Problem]]:
    try:
        config = installation.read_config(check_app=True)
    except ConfigError as error:
        return None, error.problems
    problems = [*config.problems, *_of_tasks(config), *_of_pools(config), *_of_mail(config)]
    problems += [*_of_mutex(config), *route_warnings(installation, config)]
    problems += doubled_task_warnings(installation, config)
    return config, list(
        dict.fromkeys([*problems, *_of_stores(installation, config), *_of_inlets(config)])
    )


def _of_tasks(config: Config) -> Iterator[Problem]:
    folder = folder_of(config.source)
    own_files = [task.env_file for task in config.tasks] + [p.env_file for p in config.pools]
    there = filter(os.path.exists, config.settings.env_file)  # A missing one has its warning.
    for path in {path for paths in (*own_files, there) for path in paths if path[0] != "~"}:
        try:
            yield from env_file_warnings(in_folder(path, folder))
        except ConfigError as error:
            missing = not os.path.exists(in_folder(path, folder))  # A deploy may bring it.
            yield from (Problem(p.place, p.message, warning=missing) for p in error.problems)
    for task in config.tasks:
        for warning in warnings_about_task(task, folder, config.variables):
            yield Problem(f"task {task.name}", warning, warning=True)


def _of_pools(config: Config) -> Iterator[Problem]:
    for pool in config.pools:
        try:
            account_to_switch_to(pool.user)
        except UserError as error:
            yield Problem(f"pool {pool.name}", f"it would fail here: {error}", warning=True)
    if config.pools and (config.variables.get("TICKD_TESTING") or os.environ.get("TICKD_TESTING")):
        yield Problem("$TICKD_TESTING", "is set, so no dispatch reaches the store", warning=True)


def _of_mail(config: Config) -> Iterator[Problem]:
    mail = config.settings.mail
    if mail.password_env and mail.password_env not in os.environ:
        yield Problem("mail.password_env", f"${mail.password_env} is not set", warning=True)
    if not mail.host and any(task.hooks.mail_to for task in config.tasks):
        from tickd.supervisor.notices.mail import find_sendmail

        if not (shutil.which(mail.sendmail[0]) if mail.sendmail else find_sendmail()):
            message = "mail cannot be sent: no sendmail program was found, and [mail] has no host"
            yield Problem("mail", message, warning=True)


def _of_mutex(config: Config) -> Iterator[Problem]:
    try:
        load_mutex(config)
    except ConfigError as error:
        yield from error.problems


def _of_stores(installation: Installation, config: Config) -> Iterator[Problem]:
    urls = [config.location.store, *(pool.store for pool in config.pools), config.settings.mutex]
    for url in dict.fromkeys(url for url in urls if "://" in url):
        try:
            warnings = installation.store_at(url).check()
            yield from (Problem(redact(url), warning, warning=True) for warning in warnings)
        except StoreError as error:
            # An outage is no fault of the file, and must not block the deploy that mends it.
            yield Problem("store", str(error), warning=not isinstance(error, _LASTING))
    try:
        yield from (Problem("journal", text, warning=True) for text in installation.journal.check())
    except StoreError as error:
        yield Problem("journal", str(error), warning=not isinstance(error, _LASTING))


def _of_inlets(config: Config) -> Iterator[Problem]:
    if config.inlets:
        adopt_variables(config.variables)  # boto3's settings may be in the `env_file`.
    for inlet in config.inlets:
        try:
            SqsQueue(address_of(inlet)).check()
        except SqsError as error:
            yield Problem(f"sqs.{inlet.name}", str(error), warning=not isinstance(error, _LASTING))
