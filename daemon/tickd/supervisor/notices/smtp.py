"""A session with an SMTP server, in which each recipient gets an answer of its own."""

import hmac
import os
import smtplib
import ssl
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from tickd.model.config import Mail
from tickd.model.errors import cause_of
from tickd.supervisor.notices.addresses import ascii_domain
from tickd.supervisor.notices.notice import Undeliverable

_PORTS = {"auto": 587, "starttls": 587, "implicit": 465, "none": 25}
_CONTINUE, _LOGGED_IN, _LOGGED_IN_ALREADY, _CLOSING = 334, 235, 503, 421


class Session:
    """`own_name` is the host's full name, if it has one."""

    def __init__(self, mail: Mail, own_name: str) -> None:
        self._mail = mail
        self._own_name = own_name
        plain = mail.tls == "auto" and not mail.username
        self._port = mail.port or (25 if plain else _PORTS[mail.tls])
        self._secrets: list[str] = []

    def send(
        self, sender: str, recipients: Sequence[str], message: bytes
    ) -> dict[str, Undeliverable]:
        """Returns the recipients who did not get the message, each with the reason."""
        refused: dict[str, Undeliverable] = {}
        try:
            with self._connected() as server:
                self._hand_over(server, sender, recipients, message, refused)
            return refused
        except Undeliverable as error:
            failure = error
        except smtplib.SMTPResponseException as error:
            failure = self._refusal(error.smtp_code, error.smtp_error)
        except OSError as error:
            final = isinstance(error, smtplib.SMTPNotSupportedError)
            failure = Undeliverable(f"{self._mail.host}:{self._port}: {cause_of(error)}", final)
        return dict.fromkeys(recipients, failure) | refused

    def _hand_over(
        self,
        server: smtplib.SMTP,
        sender: str,
        recipients: Sequence[str],
        message: bytes,
        refused: dict[str, Undeliverable],
    ) -> None:
        options = ""
        if not message.isascii():
            if not server.has_extn("smtputf8"):
                why = "an address is not ASCII, and the server does not offer SMTPUTF8"
                raise Undeliverable(why, final=True)
            server.command_encoding, options = "utf-8", " BODY=8BITMIME SMTPUTF8"
        self._expect(server.docmd("MAIL", f"FROM:<{sender}>{options}"))
        for recipient in recipients:
            code, text = server.docmd("RCPT", f"TO:<{recipient}>")
            if code == _CLOSING:
                raise self._refusal(code, text)
            if code // 100 != 2:
                refused[recipient] = self._refusal(code, text)
        if len(refused) < len(recipients):
            self._expect(server.data(message.replace(b"\n", b"\r\n")))

    @contextmanager
    def _connected(self) -> Iterator[smtplib.SMTP]:
        mail, port, host = self._mail, self._port, ascii_domain(self._mail.host)
        password = os.environ.get(mail.password_env) if mail.password_env else mail.password
        if password is None:
            raise Undeliverable(f"${mail.password_env} is not set", final=True)
        server: smtplib.SMTP
        if implicit := mail.tls == "implicit" or (mail.tls == "auto" and port == 465):
            context = ssl.create_default_context()
            server = smtplib.SMTP_SSL(host, port, "", timeout=mail.timeout, context=context)
        else:
            server = smtplib.SMTP(host, port, "", timeout=mail.timeout)
        try:
            server.local_hostname = self._own_name or _address_literal(server)
            server.ehlo_or_helo_if_needed()
            if not implicit and self._wants_tls(offered=server.has_extn("starttls")):
                server.starttls(context=ssl.create_default_context())
                server.ehlo_or_helo_if_needed()
            if mail.username:
                self._log_in(server, mail.username, password)
            yield server
            with suppress(OSError):  # The mail has been accepted, and must not be sent again.
                if server.sock:
                    server.sock.settimeout(min(mail.timeout, 1))
                server.quit()
        finally:
            server.close()

    def _wants_tls(self, offered: bool) -> bool:
        """A password is sent without TLS only to this machine, or if `tls` is "none"."""
        mail = self._mail
        if mail.tls != "auto":
            return mail.tls == "starttls"
        local = mail.host in ("localhost", "127.0.0.1", "::1")
        logs_in = bool(mail.username)
        return (logs_in and offered) if local else (logs_in or offered)

    def _log_in(self, server: smtplib.SMTP, username: str, password: str) -> None:
        """smtplib's own login takes only ASCII."""
        user, secret = (text.encode(errors="surrogateescape") for text in (username, password))
        self._secrets = [secret.decode(errors="replace")]

        def hidden(data: bytes) -> str:
            self._secrets.insert(0, b64encode(data).decode())
            return self._secrets[0]

        offered = server.esmtp_features.get("auth", "").upper().split()
        failure = Undeliverable("the server offers no login by CRAM-MD5, PLAIN or LOGIN", True)
        for method in (method for method in ("CRAM-MD5", "PLAIN", "LOGIN") if method in offered):
            login = hidden(b"\0%s\0%s" % (user, secret))
            code, text = server.docmd("AUTH", f"PLAIN {login}" if method == "PLAIN" else method)
            if method == "CRAM-MD5" and code == _CONTINUE:
                proof = hmac.new(secret, b64decode(text), "md5").hexdigest()
                code, text = server.docmd(hidden(b"%s %s" % (user, proof.encode())))
            for answer in (user, secret) if method == "LOGIN" else ():
                if code == _CONTINUE:
                    code, text = server.docmd(hidden(answer))
            if code in (_LOGGED_IN, _LOGGED_IN_ALREADY):
                return
            failure = self._refusal(code, text)
        raise failure

    def _expect(self, reply: tuple[int, bytes]) -> None:
        if reply[0] // 100 != 2:
            raise self._refusal(*reply)

    def _refusal(self, code: int, text: bytes | str) -> Undeliverable:
        said = text.decode(errors="replace") if isinstance(text, bytes) else text
        for secret in filter(None, self._secrets):  # A server may quote what it was sent.
            said = said.replace(secret, "***")
        return Undeliverable(f"{code} {said}", final=code >= 500)


def _address_literal(server: smtplib.SMTP) -> str:
    """What a host with no full name calls itself: servers refuse a bare name."""
    address = server.sock.getsockname()[0].partition("%")[0] if server.sock else ""
    return f"[IPv6:{address}]" if ":" in address else f"[{address}]"
