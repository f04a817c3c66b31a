"""Resuming flows. Random ones are resumed until each job has succeeded exactly once."""

import itertools
import random
from collections import Counter

import pytest

from tickd import batch, chain, find, job
from tickd.app.current_batch import CurrentBatch
from tickd.flows import pieces, starting
from tickd.flows.advancing import advance, advance_any
from tickd.flows.resuming import Resumer
from tickd.model.job import Outcome
from tickd.model.payload import read_payload
from tickd.worker.flow_keeper import FlowKeeper


@job(name="random_resumes.work")
def work(number: int): ...


class World:
    def __init__(self, store, seed):
        self.store, self.chance, self.queue = store, random.Random(seed), f"q{seed}"
        self.owners = (f"w{seed}-{n}" for n in itertools.count())
        self.planned, self.revived, self.running, self.succeeded = 0, 0, [], Counter()
        self.keeper = FlowKeeper(store, lambda *event: None)
        self.id = batch([self.random_part(3) for _ in range(4)]).dispatch().id

    def random_part(self, depth):
        kind = self.chance.choice(["job", "chain", "batch"]) if depth else "job"
        if kind == "job":
            self.planned += 1
            limit = self.chance.choice([{}, {"rate": "5000/h", "key": "{number}"}])
            return work.options(queue=self.queue, **limit).bind(self.planned)
        parts = [self.random_part(depth - 1) for _ in range(self.chance.choice([0, 2, 3, 4]))]
        if kind == "chain":
            return chain(*parts)
        return batch(
            parts, then=self.random_part(depth - 1) if self.chance.random() < 0.4 else None
        )

    def claim(self):
        step = self.store.jobs.step(owner := next(self.owners), [], [0], [self.queue], 600)
        if dropped := self.keeper.drop_cancelled(step, []):
            self.store.jobs.settle(owner, dropped)
        else:
            self.running += [(owner, claim) for claim in step.claims]
        return step.claims

    def end(self):
        owner, claim = self.running.pop(self.chance.randrange(len(self.running)))
        payload = read_payload(claim.payload)
        membership, kind = payload.membership, self.chance.choice(["done"] * 3 + ["failed"])
        if membership.batch and not membership.is_callback and self.chance.random() < 0.1:
            CurrentBatch(membership, claim.id, work.name, self.store).add([self.random_part(1)])
        step = self.store.jobs.step(owner, [Outcome(claim, kind)], [], [], 600)
        advance(self.store, step.due_flows, self.chance.choice([0, 60]))
        self.succeeded[int(bytes(payload.args[0]))] += kind == "done"

    def resume(self):
        (resumer := Resumer(self.store)).resume([self.id])
        self.revived += len(resumer.revived)
        return resumer.retried or resumer.revived

    def run(self):
        while True:
            while self.claim() or self.running:
                if self.running and self.chance.random() < 0.7:
                    self.end()
                if self.chance.random() < 0.02:
                    self.resume()
            if self.store.flows.due(1):
                advance_any(self.store, 60)
            elif not self.resume():
                return


@pytest.mark.parametrize("in_pieces", [False, True])
def test_each_job_succeeds_once(store, monkeypatch, in_pieces):
    for module in (pieces, starting) * in_pieces:
        monkeypatch.setattr(module, "PIECE_SIZE", 300)
    revived = 0
    for seed in range(3):
        (world := World(store, seed)).run()
        assert world.succeeded == Counter(range(1, world.planned + 1)), f"seed {seed}"
        assert find(world.id).status().state == "done"
        revived += world.revived
    assert revived, "the seeds must cancel some members"


def test_a_revived_job_is_no_longer_said_to_be_cancelled(store):
    handle = batch([work.bind(1), work.bind(2)]).dispatch()
    failing, stopped = store.lookup.listed("ready")
    (claim,) = store.jobs.step("w", [], [0], ["default"], 600).claims
    advance(store, store.jobs.step("w", [Outcome(claim, "failed")], [], [], 600).due_flows)
    assert find(stopped.id).status().state == "cancelled"
    Resumer(store).resume([handle.id])
    claims = store.jobs.step("w", [], [0, 1], ["default"], 600).claims
    store.jobs.settle("w", [Outcome(claim, "done") for claim in claims])
    assert [find(each.id).status().state for each in (failing, stopped)] == ["gone", "gone"]


def test_members_that_are_added_in_several_pages_are_revived(store):
    handle = batch([work.bind(1), work.bind(2)]).dispatch()
    failing, adding = store.jobs.step("w", [], [0, 1], ["default"], 600).claims
    advance(store, store.jobs.step("w", [Outcome(failing, "failed")], [], [], 600).due_flows)
    current = CurrentBatch(read_payload(adding.payload).membership, adding.id, work.name, store)
    current.add(map(work.bind, range(starting.PAGE + 1)))
    assert handle.status().cancelled == starting.PAGE + 1
    Resumer(store).resume([handle.id])
    assert (handle.status().cancelled, store.jobs.stats()[0].ready) == (0, starting.PAGE + 2)
