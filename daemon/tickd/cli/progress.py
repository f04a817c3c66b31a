"""Running an action on many jobs, with a progress bar if somebody is watching."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import click

from tickd.operations.bulk import Tally


def run_bulk(title: str, tallies: Iterable[Tally], summary: Callable[[int], str]) -> Tally:
    """The summary is printed after Ctrl-C or an outage too, since the work so far stays done."""
    tally, is_finished = Tally(), False
    try:
        with _bar(title) as show:
            for tally in tallies:
                show(tally)
        is_finished = True
    finally:
        if is_finished or tally.done:
            click.echo(summary(tally.done))
    return tally


@contextmanager
def _bar(title: str) -> Iterator[Callable[[Tally], None]]:
    if not sys.stderr.isatty():
        yield lambda tally: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), "{task.fields[count]}", progress.TimeRemainingColumn())
    with progress.Progress(title, *columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=None, count="")

        def show(tally: Tally) -> None:
            count = f"{tally.seen:,}" + (f" of {tally.total:,}" if tally.total else "")
            bar.update(task, completed=tally.seen, total=tally.total, count=count)

        yield show
