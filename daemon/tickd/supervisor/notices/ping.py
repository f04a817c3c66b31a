"""One HTTP GET."""

from base64 import b64encode
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import Request, urlopen

from tickd.model.errors import cause_of
from tickd.model.version import VERSION
from tickd.supervisor.notices.notice import Undeliverable

_TIMEOUT = 10.0
_SAFE_CHARACTERS = "%/:=&?~+!$,;'@()*[]"


def ping(url: str) -> None:
    """Errors never quote the URL."""
    parts = urlsplit(url)
    credentials, _, server = parts.netloc.rpartition("@")
    clean = parts._replace(
        netloc=server,
        path=quote(parts.path, _SAFE_CHARACTERS),
        query=quote(parts.query, _SAFE_CHARACTERS),
    )
    request = Request(clean.geturl(), headers={"User-Agent": f"tickd/{VERSION}"})
    if credentials:
        token = b64encode(unquote(credentials).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    try:
        urlopen(request, timeout=_TIMEOUT).close()
    except HTTPError as error:
        error.close()
        is_temporary = error.code >= 500 or error.code in (408, 429)
        raise Undeliverable(f"the server answered {error.code}", final=not is_temporary) from None
    except OSError as error:
        cause = error.reason if isinstance(error, URLError) else error
        raise Undeliverable(cause_of(cause) if isinstance(cause, OSError) else str(cause)) from None
    except (HTTPException, ValueError) as error:
        raise Undeliverable(f"the request failed with {type(error).__name__}") from None
