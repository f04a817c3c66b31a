"""The protocol behind locks that hosts share."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Mutex(Protocol):
    """Named locks that expire. Each method must be atomic, and raises if it cannot tell."""

    def create(self, name: str, owner: str, seconds: float) -> bool:
        """Take the lock for so long. True if it was free or already this owner's."""

    def renew(self, name: str, owner: str, seconds: float) -> bool:
        """Keep the lock for so long from now. False if this owner does not hold it."""

    def exists(self, name: str) -> bool:
        """Whether anyone holds the lock."""

    def forget(self, name: str, owner: str) -> None:
        """Release the lock, if this owner holds it."""
