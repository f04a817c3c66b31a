"""`tickd web`: the token, the socket and the server."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys

import waitress

from tickd.model.errors import TickdError, cause_of
from tickd.operations.installation import Installation
from tickd.stores import files
from tickd.web.app import create_app
from tickd.web.site import Site


def serve(installation: Installation, bind: str, token: str) -> None:
    site = Site(installation.source)
    site.config()  # A file that is broken from the start ends us, as it would any command.
    listener = _listen(bind)
    host, port = listener.getsockname()[:2]
    lines = [f"The dashboard is at http://{f'[{host}]' if ':' in host else host}:{port}/"]
    if not token.strip():
        path = os.path.join(site.location.state_dir, "web-token")
        token = _kept_token(path)
        # A terminal is the operator's own; anything else is a log.
        lines.append(f"The token is {token}" if sys.stderr.isatty() else f"The token is in {path}")
    if not (host.startswith("127.") or host == "::1"):
        lines.append("warning: this is plain HTTP on a public address; put TLS in front of it")
    app = create_app(site, token.strip(), cookie=f"tickd-{port}")
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    # A scrape makes several objects for each task, and the collector would go over them many times.
    gc.freeze()
    gc.set_threshold(50_000)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    print("\n".join(lines), file=sys.stderr, flush=True)
    waitress.serve(app, sockets=[listener], threads=8, ident="tickd", max_request_body_size=65536)


def _listen(bind: str) -> socket.socket:
    host, _, port = bind.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise TickdError(f'--bind takes HOST:PORT, such as 127.0.0.1:8787, not "{bind}"')
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]") or "127.0.0.1", int(port)), family=family)
    except (OSError, TypeError) as error:
        cause = cause_of(error).partition(" (while")[0]
        raise TickdError(f"cannot listen on {bind}: {cause}") from None


def _kept_token(path: str) -> str:
    try:
        files.make_folder(os.path.dirname(path))
        with open(files.open_file(path, os.O_RDWR), "r+", errors="replace") as file:
            if not (token := file.read().strip()):
                file.write((token := secrets.token_urlsafe(24)) + "\n")
        return token
    except OSError as error:
        raise TickdError(
            f"cannot keep a token in {path}: {cause_of(error)}; set $TICKD_WEB_TOKEN instead"
        ) from None
