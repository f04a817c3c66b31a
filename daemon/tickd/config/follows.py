"""What can be wrong with `follows`, which no single task shows."""

from collections.abc import Collection, Iterable, Iterator

from tickd.config.text import shown
from tickd.model.config import Config
from tickd.model.errors import Problem
from tickd.model.task import Task
from tickd.model.text import suggest


def faults_of_followers(config: Config, names: Collection[str]) -> Iterator[Problem]:
    file = shown(config.source.path)
    for task in config.tasks if config.complete and not config.bad_entries else ():
        if task.follows and task.follows not in names:
            fault = f'there is no task "{task.follows}"{suggest(task.follows, names)}'
            yield Problem(f"{file}: tasks.{task.name}.follows", fault)
    for cycle in cycles_in(config.tasks):
        yield Problem(f"{file}: tasks.{cycle[0]}.follows", f"makes a cycle: {' -> '.join(cycle)}")


def cycles_in(tasks: Iterable[Task]) -> Iterator[list[str]]:
    """Each as its tasks' names, with the first once more at the end."""
    follows = {task.name: task.follows for task in tasks if task.follows}
    while follows:
        chain = [next(iter(follows))]
        while chain[-1] in follows:
            chain.append(follows.pop(chain[-1]))
        if chain[-1] in chain[:-1]:
            yield chain[chain.index(chain[-1]) :]
