"""What some tests need of the machine. Without it they are skipped, and in CI they then fail."""

import os
import shutil
import subprocess

import pytest

UNSHARE = ["unshare"] if os.geteuid() == 0 else ["unshare", "--user", "--map-root-user"]


def _can_unshare():
    argv = [*UNSHARE, "--pid", "--fork", "--mount-proc", "true"]
    return shutil.which("unshare") and not subprocess.run(argv, capture_output=True).returncode


needs_namespaces = pytest.mark.skipif(not _can_unshare(), reason="needs Linux namespaces")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def needs_program(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"needs {name}")
