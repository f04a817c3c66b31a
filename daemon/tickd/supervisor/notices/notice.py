"""What a run has to tell the outside. Pure."""

from msgspec import Struct

from tickd.model.text import printable
from tickd.model.units import format_duration, iso
from tickd.state.spool import DROPPED
from tickd.supervisor.tasks.run import Run

_MAILED_OUTPUT = 256 * 1024


class Notice(Struct, omit_defaults=True, eq=False):
    """A ping if it has a `url`, else a mail.

    `to` are those who are still owed the mail, and `addressed` all of them once those differ.
    The first try sets `message_id` and `date`, so that each later one sends the same mail.
    """

    task: str
    run: str
    url: str = ""
    to: tuple[str, ...] = ()
    subject: str = ""
    body: str = ""
    attempts: int = 0
    addressed: tuple[str, ...] = ()
    message_id: str = ""
    date: str = ""
    sender: str = ""
    """A crontab's MAILFROM, which goes before the one in `[mail]`."""

    @property
    def kind(self) -> str:
        return "ping" if self.url else "mail"


class Undeliverable(Exception):
    """`final` means that another try would get the same answer."""

    def __init__(self, message: str, final: bool = False) -> None:
        super().__init__(message)
        self.final = final


Failures = dict[str, Undeliverable]
"""By recipient."""


def notices_before(run: Run) -> list[Notice]:
    return [Notice(run.task.name, run.id, url) for url in run.task.hooks.ping_before]


def notices_after(run: Run, output: bytes, host: str) -> list[Notice]:
    if run.status == "skipped":
        return []
    hooks = run.task.hooks
    urls = hooks.ping_success * (run.status == "ok") + hooks.ping_failure * run.failed
    notices = [Notice(run.task.name, run.id, url) for url in urls + hooks.ping_after]
    wanted = {"failure": run.failed, "output": bool(output), "always": True}
    if hooks.mail_to and wanted[hooks.mail_on]:
        subject = printable(f"tickd on {host}: {run.task.name}: {run.status}")
        body = _report(run, output, host)
        to, sender = hooks.mail_to, hooks.mail_from
        notices.append(Notice(run.task.name, run.id, "", to, subject, body, sender=sender))
    return notices


def _report(run: Run, output: bytes, host: str) -> str:
    facts = {
        "Task": run.task.name,
        "Host": host,
        "Due": iso(run.due),
        "Status": f"{run.status} ({run.detail})" if run.detail else run.status,
        "Exit code": run.exit_code,
        "Duration": None if run.duration is None else format_duration(run.duration),
        "Run": run.id,
    }
    if len(output) > _MAILED_OUTPUT:
        output = DROPPED + output[-_MAILED_OUTPUT:]
    head = "".join(f"{name}: {value}\n" for name, value in facts.items() if value is not None)
    text = output.decode(errors="replace").replace("\0", "\ufffd")
    return f"{head}\n{text or '(no output)'}"
