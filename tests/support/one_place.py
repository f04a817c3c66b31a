"""A store's step as a worker with one place sees it."""

from typing import NamedTuple


class Idle(NamedTuple):
    wait: float
    held_back: bool = False


def step_once(jobs, owner, outcome, queues, lease=600, **options):
    """The claim, or `Idle`."""
    step = jobs.step(owner, [outcome] if outcome else [], [0], queues, lease, **options)
    return step.claims[0] if step.claims else Idle(step.wait, step.held_back)
