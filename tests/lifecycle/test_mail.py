"""What a mail server is told, and what becomes of its replies."""

import email
import email.policy
import hmac
import json
from base64 import b64encode
from collections import Counter

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from support.machine import UNSHARE, needs_namespaces
from support.redis_server import free_port
from tickd.model.config import Mail
from tickd.supervisor.notices.mail import send_mail
from tickd.supervisor.notices.notice import Notice

LOOKS_ENCODED = "=?utf-8?q?x=0ABcc=3A_y@example.com?="
USER, PASSWORD = "jürgen", "gehe1m-ö€"

pytestmark = pytest.mark.filterwarnings("ignore:.*login_data", "ignore:Requiring AUTH")


def parsed(data):
    return email.message_from_string(data.decode(), policy=email.policy.default)


class Mailroom:
    """`replies` has, for a recipient or for DATA, what to answer before it is accepted."""

    def __init__(self):
        self.replies, self.tries, self.envelopes, self.greetings = {}, Counter(), [], []

    async def handle_RCPT(self, server, session, envelope, address, options):
        self.tries[address] += 1
        if self.replies.get(address):
            return self.replies[address].pop(0)
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.replies.get("DATA"):
            return self.replies["DATA"].pop(0)
        self.envelopes.append(envelope)
        self.greetings.append(session.host_name)
        return "250 OK"

    async def auth_CRAM__MD5(self, server, words):
        proof = hmac.new(PASSWORD.encode(), b"<1@test>", "md5").hexdigest()
        answer = await server.challenge_auth("<1@test>")
        return AuthResult(success=answer.decode() == f"{USER} {proof}", handled=False)

    @property
    def recipients(self):
        return [envelope.rcpt_tos for envelope in self.envelopes]

    @property
    def mails(self):
        return [parsed(envelope.content) for envelope in self.envelopes]

    def send(self, *to, subject="s", body="b", **settings):
        notice = Notice("t", "run", to=to, subject=subject, body=body)
        failures = send_mail(notice, Mail("127.0.0.1", self.port, **settings), "app.example.com")
        return {who: (str(error), error.final) for who, error in failures.items()}


@pytest.fixture
def mailrooms():
    servers = []

    def start(**options):
        room = Mailroom()
        room.port = free_port()
        room.table = f'[mail]\nhost = "127.0.0.1"\nport = {room.port}\n'
        servers.append(Controller(room, "127.0.0.1", room.port, **options))
        servers[-1].start()
        return room

    yield start
    for server in servers:
        server.stop()


def task(*to, name="t", command="false"):
    return f'[tasks."{name}"]\ncommand = "{command}"\nat_start = true\nmail_to = {json.dumps(to)}\n'


def test_each_recipient_is_retried_by_its_own_code_also_across_a_restart(project, mailrooms):
    room = mailrooms()
    room.replies = {"busy@x.org": ["450 later"] * 2, "gone@x.org": ["550 unknown"] * 9}
    project.config(room.table + task("ok@x.org", "busy@x.org", "gone@x.org"))
    supervisor = project.start()
    supervisor.wait_for("mail.retrying", 2, to="busy@x.org", error="450 later")
    project.tickd("restart")
    supervisor.wait_for("mail.sent", to="busy@x.org")
    assert supervisor.events("supervisor.restarting")
    assert room.tries == {"ok@x.org": 1, "busy@x.org": 3, "gone@x.org": 1}
    assert room.recipients == [["ok@x.org"], ["busy@x.org"]]
    assert room.envelopes[0].content == room.envelopes[1].content
    assert [(e["to"], e["error"]) for e in supervisor.events("mail.failed")] == [
        ("gone@x.org", "550 unknown")
    ]


@pytest.mark.parametrize(
    ("step", "reply"), [("DATA", "451 later"), ("DATA", "554 spam"), ("c@x.org", "421 closing")]
)
def test_a_refusal_of_the_whole_mail_holds_for_those_without_their_own(mailrooms, step, reply):
    room = mailrooms()
    room.replies = {"b@x.org": ["550 unknown"], step: [reply]}
    whole = (reply, reply[0] == "5")
    assert room.send("a@x.org", "b@x.org", "c@x.org") == {
        "a@x.org": whole,
        "b@x.org": ("550 unknown", True),
        "c@x.org": whole,
    }
    assert not room.envelopes


@pytest.mark.parametrize("method", ["PLAIN", "LOGIN", "CRAM-MD5"])
def test_a_login_in_utf8(mailrooms, method):
    room = mailrooms(
        auth_required=True,
        auth_require_tls=False,
        auth_exclude_mechanism={"PLAIN", "LOGIN", "CRAM-MD5"} - {method},
        authenticator=lambda *given: AuthResult(
            success=tuple(given[-1]) == (USER.encode(), PASSWORD.encode()), handled=False
        ),
    )
    assert room.send("a@x.org", username=USER, password=PASSWORD) == {}
    assert room.send("a@x.org", username=USER, password="ö")["a@x.org"][0].startswith("535")
    assert room.recipients == [["a@x.org"]]


def test_a_password_that_the_server_quotes_is_hidden(mailrooms):
    sent = b64encode(f"\0{USER}\0{PASSWORD}".encode()).decode()
    room = mailrooms(
        auth_require_tls=False,
        auth_exclude_mechanism={"LOGIN", "CRAM-MD5"},
        authenticator=lambda *_: AuthResult(
            success=False, handled=False, message=f"535 {sent} has {PASSWORD}"
        ),
    )
    failures = room.send("a@x.org", username=USER, password=PASSWORD)
    assert failures == {"a@x.org": ("535 *** has ***", True)}


@pytest.mark.parametrize(
    ("typed", "name", "address"),
    [
        ("Ops <ops@x.org>", "Ops", "ops@x.org"),
        ('"Doe, \\"J\\"" <j@x.org>', 'Doe, "J"', "j@x.org"),
        ("Doe, J. <j@x.org>", "Doe, J.", "j@x.org"),
        ("ops@x.org (Ops)", "Ops", "ops@x.org"),
        ("Jürgen <j@Bücher.example>", "Jürgen", "j@xn--bcher-kva.example"),
        ("j@straße.example", "", "j@xn--strae-oqa.example"),
        (f"{LOOKS_ENCODED} <j@x.org>", LOOKS_ENCODED, "j@x.org"),
    ],
)
def test_addresses_as_they_are_typed(mailrooms, typed, name, address):
    room = mailrooms(enable_SMTPUTF8=False)
    assert room.send(typed, address, sender=typed) == {}
    (envelope,), (mail,) = room.envelopes, room.mails
    assert (envelope.mail_from, envelope.rcpt_tos) == (address, [address])
    for header in ("From", "To"):
        first = mail[header].addresses[0]
        assert (first.display_name, first.addr_spec) == (name, address)


@pytest.mark.parametrize("offered", [True, False])
def test_an_address_outside_ascii_needs_smtputf8_and_holds_back_no_other(mailrooms, offered):
    room = mailrooms(enable_SMTPUTF8=offered)
    failures = room.send("jörg@x.org", "a@x.org", "b\x1b@x.org")
    assert failures.pop("b\x1b@x.org") == ('"b\\x1b@x.org" is not a mail address', True)
    assert room.recipients == [["a@x.org"], *[["jörg@x.org"]] * offered]
    assert [envelope.smtp_utf8 for envelope in room.envelopes] == [False, *[True] * offered]
    assert [("SMTPUTF8" in why, final) for why, final in failures.values()] == (
        [] if offered else [(True, True)]
    )


@pytest.mark.parametrize("text", ["größe 日本語 " * 40 + "!", "a\u2028Bcc: b", "x" * 1200])
def test_a_subject_and_a_body_arrive_as_they_were(mailrooms, text):
    room = mailrooms()
    assert room.send("a@x.org", subject=text, body=f"{text}\n.\n..\nend\n") == {}
    (mail,) = room.mails
    assert mail["Subject"] == text and room.envelopes[0].content.isascii()
    assert mail.get_content() == f"{text}\r\n.\r\n..\r\nend\r\n"


@pytest.mark.parametrize("by", ["smtp", "sendmail"])
def test_a_tasks_name_adds_no_header(project, mailrooms, by):
    room = mailrooms()
    program = project.write("sendmail", "#!/bin/sh\ncat > mail", 0o755)
    table = room.table if by == "smtp" else f'[mail]\nsendmail = "{program}"\n'
    project.config(table + task("a@x.org", name=LOOKS_ENCODED))
    project.start().wait_for("mail.sent")
    (mail,) = room.mails or [parsed((project / "mail").read_bytes())]
    assert mail["Subject"].endswith(f": {LOOKS_ENCODED}: failed") and "Bcc" not in mail


@pytest.mark.parametrize(
    ("own", "arguments"),
    [
        ((), "-i -f me@x.org -- ops@xn--bcher-kva.example root"),
        (("-fother@x.org",), "-fother@x.org -i -- ops@xn--bcher-kva.example root"),
        (("-t",), "-t"),
    ],
)
def test_sendmail_gets_bare_addresses(project, own, arguments):
    program = project.write("sendmail", '#!/bin/sh\necho "$@" > "$0.got"; cat >> "$0.got"', 0o755)
    notice = Notice("t", "run", to=("Ops <ops@bücher.example>", "root"), body="a\n.\nb\n")
    mail = Mail(sender="Me <me@x.org>", sendmail=(str(program), *own))
    assert send_mail(notice, mail, "app.example.com") == {}
    lines = project.lines("sendmail.got")
    assert lines[0] == arguments and "." not in lines


@needs_namespaces
@pytest.mark.parametrize(
    ("names", "greeting", "domain"),
    [
        ("app.example.com app", "app.example.com", "app.example.com"),
        ("app app.example.com", "app.example.com", "app.example.com"),
        ("localhost.localdomain app", "[127.0.0.1]", "app"),
    ],
)
def test_the_host_goes_by_its_full_name(project, mailrooms, names, greeting, domain):
    room = mailrooms()
    project.config(room.table + task("a@x.org"))
    project.write("hosts", f"127.0.1.1 {names}\n")
    script = 'mount --bind hosts /etc/hosts && hostname app && exec "$@"'
    before = [*UNSHARE, "--uts", "--mount", "sh", "-c", script, "sh"]
    project.start(before=before).wait_for("mail.sent")
    assert room.greetings == [greeting]
    assert room.envelopes[0].mail_from.endswith(f"@{domain}")
    assert room.mails[0]["Message-ID"].endswith(f"@{domain}>")


def test_a_resolver_that_hangs_holds_up_no_task(project, mailrooms):
    project.write(
        "slow/sitecustomize.py",
        "import socket, time\n"
        "socket.getaddrinfo = lambda *_, **__: (open('asked', 'w'), time.sleep(600))",
    )
    project.config(mailrooms().table + task("a@x.org") + "every = 1")
    supervisor = project.start(env={"PYTHONPATH": str(project / "slow")})
    supervisor.wait_for("task.finished", 3)
    assert (project / "asked").exists()
