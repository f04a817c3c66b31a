"""Where a child's pipe, spool file and progress are in the state folder.

The pipes have a folder of their own, since 0.1.0 opens whatever is among the spool files.
"""

import os
import time
from contextlib import suppress

from tickd.disk import files
from tickd.state.folder import StateFolder
from tickd.state.spool import is_held
from tickd.supervisor.output.spool import Spool, load_progress

# A younger file may belong to a child that another supervisor is about to start.
_STALE_AFTER = 60.0


class OutputFolders:
    def __init__(self, state: StateFolder) -> None:
        self._spools, self._pipes = state.spools, state.pipes

    def fifo(self, name: str) -> str:
        return f"{self._pipes}/{name}.pipe"

    def progress_file(self, name: str) -> str:
        return f"{self._pipes}/{name}.json"

    def make_spool_file(self, name: str) -> str:
        """Returns the file's path. If the file cannot be made, the output will go to memory."""
        path = f"{self._spools}/{name}"
        with suppress(OSError):
            files.make_subfolder(self._spools)
            files.make_subfolder(self._pipes)
            os.close(files.open_file(path, os.O_RDONLY))
        return path

    def names(self) -> set[str]:
        names = set()
        with suppress(OSError):
            names |= set(os.listdir(self._spools))
            names |= {name.rpartition(".")[0] for name in os.listdir(self._pipes)}
        return names

    def abandoned_spool(self, name: str) -> Spool | None:
        """The spool of a worker or an ended run, if no supervisor reads its pipe any more."""
        spool = load_progress(self.progress_file(name))
        if not spool or not os.path.exists(self.fifo(name)) or is_held(self.fifo(name)):
            return None
        spool.path = f"{self._spools}/{name}"
        return spool

    def is_stale(self, name: str) -> bool:
        for path in self._files_of(name):
            with suppress(FileNotFoundError):
                if time.time() - os.lstat(path).st_mtime < _STALE_AFTER or is_held(path):
                    return False
        return True

    def remove(self, name: str, *more: str) -> None:
        for path in dict.fromkeys([*self._files_of(name), *more]):
            with suppress(OSError):
                os.unlink(path)

    def _files_of(self, name: str) -> list[str]:
        return [self.progress_file(name), self.fifo(name), f"{self._spools}/{name}"]
