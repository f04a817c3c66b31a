"""Random flows on real stores, with failures, cancels, retries and crashes, beside a model."""

import itertools
import random
from collections import Counter

from support import flow_model as model
from tickd import batch, chain, find, job
from tickd.app.current_batch import CurrentBatch
from tickd.flows import pieces, starting
from tickd.flows.advancing import advance, advance_any
from tickd.flows.plan import nodes_of
from tickd.model.job import Outcome
from tickd.model.payload import read_payload

SEEDS = [*range(40), 332]  # The last cancels a flow again after a retry.


@job(name="flow_model.work")
def work(number: int): ...


class World:
    def __init__(self, store, seed):
        self.store, self.chance, self.queue = store, random.Random(seed), f"q{seed}"
        self.numbers, self.owners = itertools.count(), (f"w{seed}-{n}" for n in itertools.count())
        self.running, self.succeeded = {}, Counter()
        self.root, flow = self.random_part(3, kinds=["chain", "batch"])
        outgoing = flow._outgoing()
        self.ids = dict(
            zip(self.root.nodes(), (n.id for n in nodes_of(outgoing._plan)), strict=True)
        )
        outgoing.send()
        self.root.start()

    def random_part(self, depth, kinds=("job", "job", "job", "chain", "batch")):
        chance = self.chance
        kind = chance.choice(kinds) if depth else "job"
        if kind == "job":
            limit = chance.choice(
                [{}, {}, {"concurrency": 50}, {"rate": "5000/h", "key": "{number}"}]
            )
            number = next(self.numbers)
            return model.Job(number), work.options(queue=self.queue, **limit).bind(number)
        inside = [self.random_part(depth - 1) for _ in range(chance.choice([0, 1, 2, 2, 3, 3, 4]))]
        models, parts = [each for each, _ in inside], [each for _, each in inside]
        if kind == "chain":
            return model.Chain(models), chain(*parts)
        names = [name for name in ("then", "catch", "always") if chance.random() < 0.7]
        callbacks = {name: self.random_part(min(depth - 1, 1)) for name in names}
        allow = chance.random() < 0.4
        made = batch(parts, allow_failures=allow, **{k: v[1] for k, v in callbacks.items()})
        return model.Batch(models, {k: v[0] for k, v in callbacks.items()}, allow), made

    def jobs(self, *states):
        return [n for n in self.root.nodes() if isinstance(n, model.Job) and n.state in states]

    def job_of(self, payload):
        number = int(bytes(read_payload(payload).args[0]))
        return next(n for n in self.root.nodes() if getattr(n, "number", None) == number)

    def claim(self):
        (claim,) = self.store.jobs.step(
            owner := next(self.owners), [], [0], [self.queue], 600
        ).claims
        node = self.job_of(claim.payload)
        assert node.state == "waiting"
        node.state, node.has_started = "running", True
        self.running[node], self.ids[node] = (owner, claim), claim.id

    def end(self, kind):
        node = self.chance.choice(list(self.running))
        owner, claim = self.running.pop(node)
        for _ in range(self.chance.choice([1, 1, 2])):  # The first reply may be lost.
            step = self.store.jobs.step(owner, [Outcome(claim, kind)], [], [], 600)
        if self.chance.random() < 0.7:  # Else the worker is killed here.
            advance(self.store, step.due_flows)
        self.succeeded[node] += kind == "done"
        node.state = "waiting" if kind == "again" else kind
        if node.is_cancelled and kind != "done":
            node.state = "cancelled"

    def cancel(self):
        live = [node for node in self.ids if node.state in model.LIVE]
        node = self.chance.choice(live)
        assert find(self.ids[node]).cancel()
        node.cancel()

    def retry(self):
        node = self.chance.choice(self.jobs("failed"))
        assert self.store.failures.retry([self.ids[node]])
        node.state, node.has_started, node.is_cancelled = "waiting", False, False

    def add(self):
        _, claim = self.running[self.chance.choice(list(self.running))]
        membership = read_payload(claim.payload).membership
        target = next((n for n in self.ids if self.ids[n] == membership.batch), None)
        if target and not membership.is_callback:
            member, part = self.random_part(1)
            CurrentBatch(membership, claim.id, work.name, self.store).add([part])
            target.add(member)

    def act(self):
        moves = [self.claim] * 6 * bool(self.jobs("waiting")) + [self.retry] * bool(
            self.jobs("failed")
        )
        if self.running:
            kinds = ["done"] * 6 + ["failed", "again"]
            moves += [lambda kind=kind: self.end(kind) for kind in kinds] + [self.add]
        if self.chance.random() < 0.04:
            moves = [self.cancel] * any(node.state in model.LIVE for node in self.ids) or moves
        self.chance.choice(moves)()

    def compare(self):
        advance_any(self.store, 60)
        self.root.update()
        waiting = [
            self.job_of(each.payload) for each in self.store.lookup.listed("ready", self.queue)
        ]
        assert sorted(n.number for n in waiting) == sorted(n.number for n in self.jobs("waiting"))
        assert find(self.ids[self.root]).status().state == self.root.state


def test_what_runs_is_what_the_model_says(store, monkeypatch):
    endings, usual = Counter(), pieces.PIECE_SIZE
    for seed in SEEDS:
        for module in (pieces, starting):  # For odd seeds, nearly every link starts in pieces.
            monkeypatch.setattr(module, "PIECE_SIZE", 300 if seed % 2 else usual)
        world = World(store, seed)
        world.compare()
        while world.jobs(*model.LIVE):
            world.act()
            world.compare()
        assert +world.succeeded == Counter(world.jobs("done"))
        for node, its_id in world.ids.items():
            if isinstance(node, model.Flow):
                assert find(its_id).status().state == node.state.replace("planned", "gone")
                endings[type(node), node.state] += 1
    assert not any(state == "running" for _, state in endings)
    assert len(endings) == 8, "the seeds must reach each ending of each kind"
