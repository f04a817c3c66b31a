"""Which pings and mails a run sends, and what the mails say. Pure."""

from tickd.model.text import printable
from tickd.model.units import format_duration, iso
from tickd.state.spool import last_bytes
from tickd.supervisor.notices.notice import Notice
from tickd.supervisor.tasks.run import Run

_MAILED_OUTPUT = 256 * 1024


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
    head = "".join(f"{name}: {value}\n" for name, value in facts.items() if value is not None)
    text = last_bytes(output, _MAILED_OUTPUT).decode(errors="replace").replace("\0", "\ufffd")
    return f"{head}\n{text or '(no output)'}"
