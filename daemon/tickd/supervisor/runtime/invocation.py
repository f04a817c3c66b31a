"""What the command line asked a supervisor to be. It holds across restarts."""

from msgspec import Struct

from tickd.model.config import Pool, Source
from tickd.model.mode import MODES, Mode, Role


class Invocation(Struct, frozen=True):
    source: Source
    role: Role
    python: str
    """The interpreter to read new code with, by a path that follows a deploy."""
    began: float
    pool: Pool | None = None
    """The pool of `tickd work` or `tickd listen`."""
    task: str = ""
    """The task of `tickd test`."""
    watches_app: bool = False

    @property
    def mode(self) -> Mode:
        return MODES[self.role]
