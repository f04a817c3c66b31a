"""One mail, by SMTP or through a sendmail program."""

import os
import shutil
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from email.utils import formatdate, make_msgid

from msgspec.structs import replace

from tickd.model.config import Mail
from tickd.processes.users import own_name
from tickd.supervisor.notices.addresses import Mailbox, full_host_name, parse_mailbox
from tickd.supervisor.notices.message import compose
from tickd.supervisor.notices.notice import Failures, Notice, Undeliverable
from tickd.supervisor.notices.smtp import Session

_TEMPORARY_FAILURE = 75
_SETS_SENDER = ("-f", "-r", "--from", "--read-envelope-from")


def send_mail(notice: Notice, mail: Mail, host: str) -> Failures:
    """Send to the recipients who do not have it yet. Raises Undeliverable if none can get it."""
    full_name, mail = full_host_name(host), replace(mail, sender=notice.sender or mail.sender)
    sender = parse_mailbox(mail.sender or f"tickd <{own_name()}@{full_name or host}>")
    if not notice.message_id:
        notice.date = formatdate(localtime=True)
        domain = full_name or sender.address.partition("@")[2] or "localhost"
        notice.message_id = make_msgid(domain=domain)
    failures: Failures = {}
    everyone: dict[str, Mailbox] = {}
    for typed in notice.addressed or notice.to:
        try:
            everyone[typed] = parse_mailbox(typed)
        except Undeliverable as error:
            failures[typed] = error
    # Addresses outside ASCII get a separate mail, since that needs SMTPUTF8 at every server.
    for is_ascii in (True, False):
        group = {t: box for t, box in everyone.items() if box.address.isascii() == is_ascii}
        owed = {typed: box.address for typed, box in group.items() if typed in notice.to}
        if recipients := list(dict.fromkeys(owed.values())):
            message = compose(notice, sender, list(group.values()))
            if mail.host:
                refused = Session(mail, full_name).send(sender.address, recipients, message)
            else:
                refused = _by_sendmail(mail, sender.address, recipients, message)
            failures |= {typed: refused[to] for typed, to in owed.items() if to in refused}
    return failures


def find_sendmail() -> str | None:
    return shutil.which("sendmail") or shutil.which("sendmail", path="/usr/sbin:/usr/lib")


def _by_sendmail(mail: Mail, sender: str, recipients: Sequence[str], message: bytes) -> Failures:
    """The program's one exit code counts for all the recipients."""
    program = mail.sendmail or (find_sendmail() or "",)
    if not program[0]:
        raise Undeliverable("there is no sendmail program; add a [mail] table", final=True)
    sets_sender = mail.sender and not any(word.startswith(_SETS_SENDER) for word in program)
    flags = ["-i", *(["-f", sender] if sets_sender else []), "--", *recipients]
    try:
        _run(program if "-t" in program else (*program, *flags), message, mail.timeout)
    except Undeliverable as error:
        return dict.fromkeys(recipients, error)
    return {}


def _run(program: Sequence[str], message: bytes, timeout: float) -> None:
    # The loop reaps every child, so a shell has to tell us the status.
    argv = ["/bin/sh", "-c", '"$@" 2>&1; printf "\\n%s" $?', "sh", *program]
    pipe, blocked = subprocess.PIPE, signal.pthread_sigmask(signal.SIG_SETMASK, ())
    try:
        child = subprocess.Popen(argv, stdin=pipe, stdout=pipe, start_new_session=True)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    try:
        output = child.communicate(message, timeout=timeout)[0]
    except subprocess.TimeoutExpired:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
        raise Undeliverable(f"{program[0]} did not finish in time") from None
    said, _, status = output.decode(errors="replace").rpartition("\n")
    if status != "0":
        error = f"{program[0]} exited with {status}: {said.strip()[-300:]}".removesuffix(": ")
        raise Undeliverable(error, final=status != str(_TEMPORARY_FAILURE))
