import pytest

from soak.checks import growth
from soak.run import soak


@pytest.mark.parametrize("store", ["sqlite", "redis", "postgres"])
def test_a_short_soak_breaks_no_guarantee(tmp_path, store):
    violations, facts = soak(tmp_path, store, seconds=25, seed=1)
    assert violations == []
    assert facts["jobs accepted"] > 50 and facts["slots"] > 100
    assert facts["faults"]["lose_a_host"]
    assert facts["racing commits"] > 10 or store != "postgres"


def test_the_checks_fail_when_guarantees_are_broken(tmp_path):
    violations, _ = soak(tmp_path, "sqlite", seconds=6, seed=1, sabotaged=True)
    assert {violation.split(":")[0] for violation in violations} == {
        "ran twice",
        "overlapped",
        "a flow went wrong",
        "lost",
        "output is not whole",
    }


def test_a_leak_is_noticed():
    flat = {"memory, KB": 1, "zombies": 0, "state, KB": 1, "state, files": 1}
    readings = [flat | {"descriptors": number} for number in range(20)]
    assert list(growth(readings)) == ["grew: descriptors, from 7 to 17"]
