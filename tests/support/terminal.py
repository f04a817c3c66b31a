"""Running a command on a terminal of some width."""

import fcntl
import os
import pty
import struct
import termios
from contextlib import suppress


def on_terminal(project, *words, columns=80):
    """All that it prints, to both of its streams."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 24, columns, 0, 0))
    env = {"TERM": "xterm", "COLUMNS": "", "NO_COLOR": ""}
    command = project.start(*words, ready=False, env=env, stdout=theirs, stderr=theirs)
    os.close(theirs)
    seen = b""
    with suppress(OSError):  # The command has ended.
        while piece := os.read(ours, 65536):
            seen += piece
    os.close(ours)
    command.wait()
    return seen.decode().replace("\r\n", "\n")
