"""`tickd web`: the token, the socket and the server."""

import gc
import logging
import os
import secrets
import signal
import socket
import sys
import threading

import waitress

from tickd.disk import files
from tickd.model.config import Source
from tickd.model.errors import TickdError, cause_of
from tickd.web.app import create_app
from tickd.web.restarter import Restarter
from tickd.web.site import Site


def open_site(source: Source) -> Site:
    site = Site(source)
    site.config()  # A file that has never worked ends us, as it would any command.
    return site


def serve(source: Source, bind: tuple[str, int], token: str) -> None:
    site = open_site(source)
    listener = _listen(*bind)
    host, port = listener.getsockname()[:2]
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    lines = [f"The dashboard is at http://{address}/"]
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
    threading.Thread(target=Restarter(site, address).watch, daemon=True).start()
    print("\n".join(lines), file=sys.stderr, flush=True)
    waitress.serve(app, sockets=[listener], threads=8, ident="tickd", max_request_body_size=65536)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = cause_of(error).partition(" (while")[0]
        raise TickdError(f"cannot listen on {host}:{port}: {cause}") from None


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
