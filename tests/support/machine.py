"""What some tests need of the machine. Without it they are skipped, and in CI they then fail."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from shlex import quote

import pytest

UNSHARE = ["unshare"] if os.geteuid() == 0 else ["unshare", "--user", "--map-root-user"]


def _can_unshare():
    argv = [*UNSHARE, "--pid", "--fork", "--mount-proc", "true"]
    return shutil.which("unshare") and not subprocess.run(argv, capture_output=True).returncode


needs_namespaces = pytest.mark.skipif(not _can_unshare(), reason="needs Linux namespaces")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def needs_program(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"needs {name}")


def with_python_for_all():
    """What goes before a command, so that other users can run this Python even from root's home.

    In a mount namespace of its own, each closed folder on the way gives place to an open one.
    """
    needed = {Path(path).resolve() for path in (sys.base_prefix, sys.prefix, __file__)}
    ways = {way for path in needed for way in (path, *path.parents)}
    script = ""
    for closed in sorted(way for way in ways if way.is_dir() and not way.stat().st_mode & 0o001):
        script += f"cd {quote(str(closed))}; mount -t tmpfs -o mode=755 none {quote(str(closed))}; "
        for way in (way for way in ways if way.parent == closed):
            script += (
                f"mkdir {quote(str(way))}; mount -c --rbind {quote(way.name)} {quote(str(way))}; "
            )
    return ["unshare", "--mount", "sh", "-ec", f'({script}true); exec "$@"', "sh"]
