"""One mail, by SMTP or through a sendmail program."""

import os
import shutil
import signal
import smtplib
import ssl
import subprocess
from contextlib import suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid

from tickd.model.config import Mail
from tickd.model.errors import cause_of
from tickd.processes.users import own_name
from tickd.supervisor.notices.notice import Notice, Undeliverable

_PORTS = {"auto": 587, "starttls": 587, "implicit": 465, "none": 25}
_TEMPORARY_FAILURE = 75


def send_mail(notice: Notice, mail: Mail, host: str) -> None:
    message = EmailMessage()
    message["From"] = mail.sender or f"tickd <{own_name()}@{host}>"
    message["To"] = ", ".join(notice.to)
    message["Subject"] = notice.subject
    message["Date"] = formatdate(localtime=True)
    message["Message-ID"] = make_msgid(domain=host)
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(notice.body, cte="quoted-printable")
    if mail.host:
        _by_smtp(message, mail, host)
    else:
        _by_sendmail(message, notice, mail)


def find_sendmail() -> str | None:
    return shutil.which("sendmail") or shutil.which("sendmail", path="/usr/sbin:/usr/lib")


def _by_smtp(message: EmailMessage, mail: Mail, host: str) -> None:
    port = mail.port or (25 if mail.tls == "auto" and not mail.username else _PORTS[mail.tls])
    password = os.environ.get(mail.password_env) if mail.password_env else mail.password
    if password is None:
        raise Undeliverable(f"${mail.password_env} is not set", final=True)
    try:
        server = _connect(mail, port, host)
        try:
            if mail.username:
                server.login(mail.username, password)
            refused = server.send_message(message)
            with suppress(OSError):  # The mail has been accepted, and must not be sent again.
                server.quit()
        finally:
            server.close()
    except smtplib.SMTPResponseException as error:
        text = error.smtp_error
        answer = text.decode(errors="replace") if isinstance(text, bytes) else text
        raise Undeliverable(f"{error.smtp_code} {answer}", final=error.smtp_code >= 500) from None
    except OSError as error:
        raise Undeliverable(f"{mail.host}:{port}: {cause_of(error)}") from None
    if refused:
        raise Undeliverable(f"the server refused {', '.join(refused)}", final=True)


def _connect(mail: Mail, port: int, host: str) -> smtplib.SMTP:
    if mail.tls == "implicit" or (mail.tls == "auto" and port == 465):
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(mail.host, port, host, timeout=mail.timeout, context=context)
    server = smtplib.SMTP(mail.host, port, host, timeout=mail.timeout)
    try:
        server.ehlo()
        # A password goes in the clear only to this very machine, or when told so.
        local = mail.host in ("localhost", "127.0.0.1", "::1")
        offered = server.has_extn("starttls")
        wanted = bool(mail.username) and offered if local else bool(mail.username) or offered
        if mail.tls == "starttls" or (mail.tls == "auto" and wanted):
            server.starttls(context=ssl.create_default_context())
    except BaseException:
        server.close()
        raise
    return server


def _by_sendmail(message: EmailMessage, notice: Notice, mail: Mail) -> None:
    program = mail.sendmail or (find_sendmail(),)
    if program[0] is None:
        raise Undeliverable("there is no sendmail program; add a [mail] table", final=True)
    flags = [] if "-t" in program else ["-i", "--", *notice.to]
    # The loop reaps every child, so a shell has to tell us the status.
    argv = ["/bin/sh", "-c", '"$@" 2>&1; printf "\\n%s" $?', "sh", *map(str, program), *flags]
    pipe, blocked = subprocess.PIPE, signal.pthread_sigmask(signal.SIG_SETMASK, ())
    try:
        child = subprocess.Popen(argv, stdin=pipe, stdout=pipe, start_new_session=True)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    try:
        output = child.communicate(message.as_bytes(), timeout=mail.timeout)[0]
    except subprocess.TimeoutExpired:
        with suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL)
        raise Undeliverable(f"{program[0]} did not finish in time") from None
    said, _, status = output.decode(errors="replace").rpartition("\n")
    if status != "0":
        error = f"{program[0]} exited with {status}: {said.strip()[-300:]}".removesuffix(": ")
        raise Undeliverable(error, final=status != str(_TEMPORARY_FAILURE))
