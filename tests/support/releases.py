"""Environments with the releases of tickd, which are built from this repository's history."""

import fcntl
import os
import subprocess
import sys

import pytest

from support.project import REPOSITORY

LAST = "0.2.0"
# Each release's commit, and its extras for stores.
_RELEASES = {"0.1.0": ("979d261", "redis"), "0.2.0": ("1bcb9ab", "postgres,redis")}


def install(environment, requirement):
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
    subprocess.run([*pip, "install", "--quiet", requirement], check=True)


def environment_of(version, tmp_path_factory):
    """It is made once, and pytest's workers share it."""
    commit, extras = _RELEASES[version]
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"tickd-{version}"
    git = subprocess.run(["git", "-C", REPOSITORY, "archive", commit], capture_output=True)
    if git.returncode:
        pytest.skip("needs the repository's history")
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "bin/tickd").exists():
            os.makedirs(source := f"{folder}-source", exist_ok=True)
            subprocess.run(["tar", "-x", "-C", source], input=git.stdout, check=True)
            subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
            install(folder, f"{source}[{extras}]")
    return folder
