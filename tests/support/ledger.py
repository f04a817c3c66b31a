"""Checking that slots are accounted for."""

from support.project import instant

# A task that leaves its slot in the file `slots`.
TICK = """
[tasks.tick]
command = "echo $TICKD_DUE >> slots"
every = "1s"
"""


def slots_of(project, file="slots"):
    return [instant(line) for line in project.lines(file)]


def accounted(records):
    """Each slot of an every-second task, once for each time that history covers it."""
    return sorted(instant(r["due"]) + n for r in records for n in range(r["count"]))


def assert_each_second_once(slots):
    assert sorted(slots) == [min(slots) + n for n in range(len(slots))]
