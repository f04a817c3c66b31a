"""The child that tries whether a new dashboard would start: `python -m tickd.web.trial FILE`."""

import sys

from tickd.model.config import Source
from tickd.model.errors import TickdError
from tickd.web.server import open_site

if __name__ == "__main__":
    try:
        site = open_site(Source(sys.argv[1], system="--system" in sys.argv[2:]))
        sys.exit(site.config_error or None)  # The old one knows the last good tasks.
    except TickdError as error:
        sys.exit(str(error))
