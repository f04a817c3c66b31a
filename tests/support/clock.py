"""A wall clock that a test can set, for the Python processes of one project."""

import signal
import time

from support.project import instant

_HOOK = """
import time

def shifted(real=time.time):
    with open({path!r}) as file:
        return real() + float(file.read())

time.time = shifted
"""


class Clock:
    def __init__(self, project, ahead=0):
        self._project = project
        offset = project.write("clock/offset", str(ahead))
        project.write("clock/sitecustomize.py", _HOOK.format(path=str(offset)))
        project.env["PYTHONPATH"] = str(project / "clock")

    def set(self, utc, supervisor=None):
        self._project.write("clock/offset", str(instant(utc + "Z") - time.time()))
        if supervisor:
            supervisor.send(signal.SIGALRM)  # Or it would sleep on for up to 21 seconds.
