"""Who may look and act: whoever has the token, in a header or through a session."""

import hashlib
import hmac

from flask import Flask, abort, g, redirect, render_template, request, session
from flask.typing import ResponseReturnValue

from tickd.web.sessions import Sessions


def require_token(app: Flask, token: str, cookie: str, sessions: Sessions) -> None:
    # Made from the token, so that sessions outlast a restart and end when the token changes.
    app.secret_key = hashlib.pbkdf2_hmac("sha256", _bytes(token), b"tickd session", 100_000)
    app.config.update(SESSION_COOKIE_NAME=cookie, SESSION_COOKIE_SAMESITE="Lax")

    @app.before_request
    def check() -> ResponseReturnValue | None:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        g.by_script = scheme.lower() == "bearer"
        if request.endpoint in ("healthz", "login"):
            return None
        if g.by_script:  # No other site can make a browser send this header.
            return None if _same(given.strip(), token) else _refusal(wrong=True)
        if session.get("csrf", "") not in sessions:  # The CSRF token is also the session's key.
            return _refusal(wrong=False)
        if request.method == "POST" and not _same(request.form.get("csrf", ""), session["csrf"]):
            abort(403, "This form is out of date, or came from another site. Reload the page.")
        return None

    @app.route("/login", methods=["GET", "POST"])
    def login() -> ResponseReturnValue:
        if not _same(request.form.get("token", "").strip(), token):
            return _refusal(wrong=request.method == "POST")
        if session.get("csrf", "") not in sessions:  # Else a sign-out would miss the older key.
            session["csrf"] = sessions.begin()
        return redirect(way_back(), 303)

    @app.post("/logout")
    def logout() -> ResponseReturnValue:
        sessions.end(session.get("csrf", ""))
        session.clear()
        return redirect("/", 303)


def way_back() -> str:
    """The page that a form was on."""
    return own_path(request.form.get("back", "")) or "/"


def own_path(path: str) -> str:
    """Empty unless it is a page of this dashboard."""
    ours = path.startswith("/") and not path.startswith("//") and "\\" not in path
    return path if ours and path.isprintable() and not path.startswith("/login") else ""


def _refusal(wrong: bool) -> ResponseReturnValue:
    page = "A valid token is needed.\n"
    if not g.by_script and request.endpoint != "metrics":
        back = request.full_path if request.method == "GET" else way_back()
        page = render_template("login.html", wrong=wrong, back=back)
    return page, 401, {"WWW-Authenticate": 'Bearer realm="tickd"'}


def _same(given: str, wanted: str) -> bool:
    """By their digests, so that the time does not tell the length either."""
    digests = [hashlib.sha256(_bytes(text)).digest() for text in (given, wanted)]
    return hmac.compare_digest(digests[0], digests[1])


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
