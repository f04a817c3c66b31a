"""The image that a restart executes: `python -m tickd.supervisor HANDOFF_FD`."""

import sys

from tickd.supervisor.boot import resume

resume(int(sys.argv[1]))
