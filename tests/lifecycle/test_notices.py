"""Pings and mail, against real servers."""

import email
import email.policy
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from support.ledger import TICK
from support.redis_server import free_port
from support.waiting import until


@pytest.fixture
def http(project):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            self.send_response(server.answers.pop(0) if server.answers else 200)
            self.end_headers()

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.paths, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
    project.env["no_proxy"] = "127.0.0.1"
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def smtp():
    servers = []

    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    def start(**options):
        servers.append(Controller(inbox := Inbox(), "127.0.0.1", free_port(), **options))
        servers[-1].start()
        return inbox, f'[mail]\nhost = "127.0.0.1"\nport = {servers[-1].port}\n'

    yield start
    for server in servers:
        server.stop()


def pinging(url, command="true"):
    return f"""
        [tasks.t]
        command = "{command}"
        at_start = true
        ping_before = "{url}/s3cret/start"
        ping_success = "{url}/s3cret"
        ping_failure = "{url}/s3cret/fail"
    """


@pytest.mark.parametrize(("command", "last"), [("true", "/s3cret"), ("false", "/s3cret/fail")])
def test_pings_are_retried_and_keep_their_order(project, http, command, last):
    http.answers = [503]
    project.config(pinging(http.url, command))
    assert "s3cret" not in project.tickd("run", "--once").stderr
    assert http.paths == ["/s3cret/start", "/s3cret/start", last]


def test_a_ping_that_is_refused_is_not_repeated(project, http):
    http.answers = [404]
    project.config(pinging(http.url))
    assert "answered 404" in project.tickd("run", "--once").stderr
    assert http.paths == ["/s3cret/start", "/s3cret"]


def test_pings_that_wait_for_a_retry_outlast_a_restart(project, http):
    http.answers = [503, 503]
    project.config(pinging(http.url))
    supervisor = project.start()
    supervisor.wait_for("ping.retrying", 2)
    project.tickd("restart")
    supervisor.wait_for("ping.sent", 2)
    assert http.paths[-1] == "/s3cret"


def test_servers_that_hang_hold_up_no_task_no_other_ping_and_no_exit(project, http):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1]
        project.config(
            f'[mail]\nhost = "127.0.0.1"\nport = {port}\n{TICK}'
            f'ping_before = "http://127.0.0.1:{port}"\nping_after = "{http.url}"\n'
            'mail_to = "ops@example.com"\nmail_on = "always"'
        )
        supervisor = project.start()
        until(lambda: len(http.paths) >= 3)
        assert not supervisor.events("ping.retrying")
        assert supervisor.stop() == 0
    assert supervisor.events("mail.failed")


def test_mail_goes_out_on_the_chosen_occasion(project, smtp):
    inbox, table = smtp()
    tasks = [
        f'[tasks.{occasion}-{name}]\ncommand = "{command}"\nmail_on = "{occasion}"'
        for occasion in ("failure", "output", "always")
        for name, command in {"quiet": "true", "noisy": "echo é", "broken": "false"}.items()
    ]
    project.config(
        table + '[defaults]\nat_start = true\nmail_to = "ops@example.com"\n' + "\n".join(tasks)
    )
    project.tickd("run", "--once")
    mails = {mail["Subject"].split(": ")[1]: mail for mail in inbox}
    assert set(mails) == {
        "failure-broken",
        "output-noisy",
        "always-quiet",
        "always-noisy",
        "always-broken",
    }
    assert mails["output-noisy"].get_content().splitlines()[-1] == "é"
    assert "Exit code: 1" in mails["failure-broken"].get_content()


@pytest.mark.parametrize("tls", ["starttls", "implicit"])
@pytest.mark.parametrize("password", ["s3cret", "wr0ng"])
@pytest.mark.filterwarnings("ignore")
def test_mail_with_tls_and_a_login(project, smtp, tls, password):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(project / "ca.pem")
    inbox, table = smtp(
        **{"tls_context" if tls == "starttls" else "ssl_context": context},
        auth_required=True,
        auth_require_tls=tls == "starttls",
        authenticator=lambda *given: AuthResult(
            success=given[-1].password == b"s3cret", handled=False
        ),
    )
    project.config(
        f'{table}tls = "{tls}"\nusername = "me"\npassword_env = "PASS"\n'
        'from = "Me <me@example.com>"\n'
        '[tasks.t]\ncommand = "false"\nat_start = true\nmail_to = "ops@example.com"'
    )
    log = project.tickd("run", "--once", env={"SSL_CERT_FILE": "ca.pem", "PASS": password}).stderr
    assert [mail["From"] for mail in inbox] == ["Me <me@example.com>"] * (password == "s3cret")
    assert ("mail.failed" in log) == (password != "s3cret")
    assert password not in log


@pytest.mark.parametrize(("code", "event"), [(0, "mail.sent"), (9, "mail.failed")])
def test_mail_through_a_sendmail_program(project, code, event):
    program = project.write(
        "sendmail", f'#!/bin/sh\necho "$@" > mail; cat >> mail; exit {code}', 0o755
    )
    project.config(
        f'[mail]\nsendmail = "{program}"\n'
        '[tasks.t]\ncommand = "false"\nat_start = true\nmail_to = "root"'
    )
    project.start().wait_for(event)
    assert project.lines("mail")[0] == "-i -- root"
    assert "Status: failed" in project.lines("mail")
