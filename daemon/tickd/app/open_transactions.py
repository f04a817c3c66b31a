"""The app's open transactions, for whatever must wait until they have ended."""

from collections.abc import Callable, Sequence
from typing import Protocol


class Transaction(Protocol):
    def when_over(self, committed: Callable[[], None], undone: Callable[[], None]) -> None:
        """Call the first after the commit, or the second once what was done so far is undone."""


def after_commit(
    transactions: Sequence[Transaction],
    committed: Callable[[], object],
    undone: Callable[[], None] = lambda: None,
) -> None:
    """Call `committed` once they have all committed, or `undone` for each that has not."""
    left = list(transactions)

    def one_committed() -> None:
        left.pop()
        if not left:
            committed()

    for transaction in transactions:
        transaction.when_over(one_committed, undone)
