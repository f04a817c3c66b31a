"""This process: its title in `ps`, and the interpreter that can start it anew."""

import os
import sys
from contextlib import suppress


def set_title(title: str, *, keep_environ: bool = False) -> None:
    """Show the title in `ps`. Unless told otherwise, it may overwrite /proc/PID/environ."""
    if keep_environ:
        os.environ["SPT_NOENV"] = "1"
    from setproctitle import setproctitle

    setproctitle(f"tickd: {title}")
    if keep_environ:
        del os.environ["SPT_NOENV"]


def return_free_memory() -> None:
    """glibc keeps what a large configuration needed only while it was loaded."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)


def host_name() -> str:
    return os.uname().nodename


def absolute(path: str) -> str:
    """An absolute path that keeps its symlinks, also those that `getcwd` would resolve."""
    if os.path.isabs(path):
        return os.path.normpath(path)
    here, shells = os.getcwd(), os.environ.get("PWD", "")
    if os.path.isabs(shells) and os.path.realpath(shells) == here:
        by_shell = os.path.normpath(os.path.join(shells, path))
        if os.path.realpath(by_shell) == os.path.realpath(path):
            return by_shell
    return os.path.normpath(os.path.join(here, path))


def pinned_python() -> str:
    """This interpreter, by a path that a swapped `current` symlink cannot redirect."""
    folder, name = os.path.split(sys.executable)
    return os.path.join(os.path.realpath(folder), name)


def following_python() -> str:
    """This interpreter, by the path that the user took, which a deploy may redirect.

    A script's first line names the interpreter of its own release, so `sys.executable` will not
    do for `/srv/app/current/.venv/bin/tickd`.
    """
    script = absolute(sys.argv[0])
    if os.path.islink(script):
        script = os.path.join(os.path.dirname(script), os.readlink(script))
    folder, name = os.path.split(sys.executable)
    if os.path.realpath(os.path.dirname(script)) != os.path.realpath(folder):
        return sys.executable
    in_venv = sys.prefix != sys.base_prefix
    return os.path.join(os.path.dirname(script), "python" if in_venv else name)


def module_argv(python: str, module: str, *words: str) -> list[str]:
    """-P keeps the working folder off the path, where a file could shadow one of our imports."""
    return [python, "-P", "-m", module, *words]
