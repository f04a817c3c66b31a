"""The Flask app: its routes, its headers and its errors."""

import secrets
from pathlib import Path

from flask import Flask, Response, g, render_template
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from werkzeug.exceptions import HTTPException

from tickd.model.errors import StoreError, TickdError
from tickd.web import actions, job, job_lists, metrics, overview, queues, stats, task
from tickd.web.access import require_token
from tickd.web.filters import FILTERS, here, job_url, task_url
from tickd.web.query import LONGEST_FIELD, link_with
from tickd.web.sessions import Sessions
from tickd.web.site import Site


def create_app(site: Site, token: str, cookie: str) -> Flask:
    app = Flask(__name__)
    # The login page carries the style sheet inside it, since files need the token too.
    style = Markup(Path(app.root_path, "static/style.css").read_text(encoding="utf-8"))
    nonce = secrets.token_urlsafe(16)
    app.jinja_env.filters.update(FILTERS)
    app.jinja_env.globals.update(task_url=task_url, job_url=job_url, here=here, link_with=link_with)
    app.jinja_env.globals.update(style=style, nonce=nonce, longest_field=LONGEST_FIELD)
    app.context_processor(lambda: {"zone": site.config().settings.timezone})
    app.context_processor(lambda: {"once": secrets.token_urlsafe(12)})
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    require_token(app, token, cookie, Sessions(f"{site.location.state_dir}/web-sessions"))
    for part in (overview, task, job_lists, job, stats, queues, actions, metrics):
        part.add_routes(app, site)

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = (
            f"default-src 'self'; style-src 'self' 'nonce-{nonce}'; img-src 'self' data:; "
            "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
        )
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> ResponseReturnValue:
        return _message(error.name, error.description or "", error.code or 500)

    @app.errorhandler(TickdError)
    def failed(error: TickdError) -> ResponseReturnValue:
        if isinstance(error, StoreError):
            return _message("The store is unavailable", str(error), 503)
        return _message("That did not work", str(error), 409)

    return app


def _message(title: str, text: str, code: int) -> ResponseReturnValue:
    if g.get("by_script"):
        return {"error": f"{title}: {text}"}, code
    return render_template("message.html", title=title, text=text), code
