"""One soak."""

import random
import time
from collections import Counter
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from soak import checks, faults
from soak.world import World
from support.one_place import step_once
from support.waiting import until
from tickd.model.job import Claim, Outcome
from tickd.stores.urls import open_store

# Before this, history is still filling up to its bound, and a trend would mean nothing.
_LONG_ENOUGH_FOR_TRENDS = 300


class Report(NamedTuple):
    violations: list[str]
    facts: dict[str, object]


def soak(folder, store, seconds, seed, sabotaged=False):
    chance, suffered, readings, deck = random.Random(seed), Counter(), [], []
    with World(folder, store, sabotaged) as world:
        began = time.monotonic()
        if sabotaged:
            _steal_a_job(world)
            world.steady.project.dispatch("flow(0).dispatch()")  # A second time.
        # Even a short soak has each fault once.
        while (progress := (time.monotonic() - began) / seconds) < 1 or not (
            sabotaged or len(suffered) > len(faults.ALWAYS)
        ):
            # A restart resets the steady host's memory, so there is none once that is watched.
            every_fault = faults.ALWAYS + [faults.restart_all] * (progress < 0.15)
            deck = deck or chance.sample(every_fault, len(every_fault))
            if not sabotaged:
                (fault := deck.pop())(world, random.Random(chance.random()))
                suffered[fault.__name__] += 1
            time.sleep(chance.uniform(0.2, 1.5))
            readings.append(checks.gauges(world.steady))
            for host in world.hosts:
                host.gather_history()
        violations = _wind_down(world) + list(checks.broken_guarantees(world))
        if has_trends := seconds >= _LONG_ENOUGH_FOR_TRENDS:
            violations += checks.growth(readings)
        ran = world.records.lines("ran")
        facts = {
            "faults": dict(suffered),
            "slots": sum(r.count for host in world.hosts for r in host.history.values()),
            "outputs checked": sum(len(host.talked) for host in world.hosts),
            "jobs accepted": len(world.records.lines("accepted")),
            "flows accepted": len(world.records.lines("flows")),
            "racing commits": len(world.records.lines("raced")),
            "jobs repeated": len(ran) - len(set(ran)),
        }
    return Report(violations, facts | (checks.trends(readings) if has_trends else {}))


def _wind_down(world):
    for producer in world.producers:
        producer.kill()

    def drained():
        for host in world.hosts:
            host.gather_history()
        is_empty = not any(q["ready"] + q["running"] for q in world.steady.project.json("queues"))
        unfinished = chain(checks.broken_flows(world), checks.broken_races(world))
        return is_empty and (world.sabotaged or not any(unfinished))

    with suppress(AssertionError):  # Then the check for lost jobs will say so.
        until(drained, timeout=45)
    codes = {host.name: host.supervisor.stop() for host in world.hosts}
    for host in world.hosts:
        host.gather_history()
    return [f"{name} exited with {code}" for name, code in codes.items() if code]


def _steal_a_job(world):
    world.steady.project.tickd("pause", "--queue", "default")
    world.records.wait_for_lines("accepted", len(world.records.lines("accepted")) + 30)
    jobs = open_store(world.url, "tickd:production").jobs
    for _ in range(5):
        if isinstance(claim := step_once(jobs, "thief", None, ["default"]), Claim):
            jobs.settle("thief", [Outcome(claim, "done")])
    world.steady.project.tickd("resume", "--queue", "default")
