"""The installation under test. Its tasks and jobs keep their own records in one shared folder."""

import sys
from functools import partial

from soak.racing import RACE
from support.postgres_server import PostgresServer
from support.project import Project
from support.redis_server import RedisServer
from tickd.state.journal import Journal

TALK_LINES = 2000
TALK = "".join(f"{number:099}\n" for number in range(1, TALK_LINES + 1)).encode()

_CONFIG = '''
store = "{store}"
mutex = "{mutex}"
log_level = "{log_level}"
lease = 15
keep_history = 60

[defaults]
every = 1
env = {{ RECORDS = "{records}", HOST = "{host}" }}

[tasks.tick]
command = "echo $TICKD_DUE >> $RECORDS/tick-$HOST"

[tasks.shared]
command = "echo $TICKD_DUE >> $RECORDS/shared"
one_server = true

[tasks.alone]
command = "exec 9> lock; flock -n 9 || echo alone >> $RECORDS/overlaps; exec sleep 1.5"
overlap = "{overlap}"

[tasks.alone-anywhere]
command = "exec 9> $RECORDS/lock; flock -n 9 || echo anywhere >> $RECORDS/overlaps; exec sleep 1.5"
overlap = "wait"
one_server = true

[tasks.overdue]
command = "seq 200; setsid sleep 999 & sleep 999"
timeout = 0.5
on_failure = "wc -l $TICKD_OUTPUT_FILE"

[tasks.talker]
command = """
seq -f %099.0f 500; sleep 0.7; seq -f %099.0f 501 1000 > /dev/stderr; sleep 0.7
seq -f %099.0f 1001 2000 | {filter} > /dev/stdout
"""
every = 2

[workers.default]
processes = 2
tries = 0
max_crashes = 0
max_jobs = 2000

[workers.many]
queues = ["many"]
concurrency = 20
max_processes = 2
shrink_after = 3
tries = 0
max_crashes = 0
max_jobs = 2000
'''

_APP = """
import asyncio

@job
def work(number: int):
    time.sleep(0.01)
    if number % 20 == 0 and current_job().attempt == 1:
        raise RuntimeError("a first try that fails")
    note("../records/ran", number)

@job(queue="many")
def waits(number: int):
    current_job().progress(number)
    time.sleep(0.3 * (current_job().attempt == 1))
    work(number)

@job(queue="many")
async def awaits(number: int):
    await asyncio.sleep(0.3 * (current_job().attempt == 1))
    work(number)

@job(keep_result=True, rate="200/s", concurrency=2, key="{flow}")
def member(flow: int, number: int) -> int:
    current_job().step("once", time.sleep, 0.01)
    if number == 0:
        current_job().batch.add([member.options(queue="many").bind(flow, 9)])
    if number == 1 and current_job().attempt == 1:
        raise RuntimeError("a first try that fails")
    return number

@job
def ended(flow: int, name: str):
    results = current_job().batch.results() if current_job().batch else current_job().previous
    note("../records/callbacks", flow, name, current_job().id, *results)

def flow(number):
    members = [member.bind(number, 0), chain(member.bind(number, 1), member.bind(number, 2))]
    callbacks = {name: ended.bind(number, name) for name in ("then", "catch", "always")}
    return chain(batch(members, **callbacks), ended.bind(number, "link"))

@job(queue="many", concurrency=1, key="{number}")
def bulky(number: int, padding: str):
    time.sleep(0.1)
    note("../records/ran", number)

def send_bulky(first, count, size):
    numbers = range(-first - count, -first)
    try:
        bulky.dispatch_many((number, "x" * size) for number in numbers)
    except StoreError:
        return
    for number in numbers:
        note("../records/accepted", number)

class Liar:
    create = renew = exists = forget = lambda *arguments: True

def produce():
    for number in range(10**6):
        try:
            (work, waits, awaits)[number % 3].dispatch(number)
            note("../records/accepted", number)
            if number % 25 == 0:
                flow(number).dispatch()
                note("../records/flows", number)
        except StoreError:
            pass
        time.sleep(0.02)
"""


class Host:
    def __init__(self, world, name):
        self.name = name
        self.project = Project(world.folder / name)
        self.history = {}
        self.talked = {}
        """For each ended run of `talker`: its lines in history, if they count up from 1."""
        self._world = world
        self._journal = Journal(str(self.project / ".tickd"))
        self.configure("info")
        self.start()

    def configure(self, log_level):
        world, self.log_level = self._world, log_level
        broken = {"mutex": "app:Liar", "overlap": "allow", "filter": "sed 7d"}
        sound = {"mutex": world.url, "overlap": "skip", "filter": "cat"}
        keys = broken if world.sabotaged else sound
        keys |= {"store": world.url, "records": world.records.folder, "host": self.name}
        self.project.app(world.app, _CONFIG.format(log_level=log_level, **keys))

    def start(self):
        self.supervisor = self.project.start()

    def gather_history(self):
        """Often, since the journal keeps little."""
        self.history |= {record.id: record for record in self._journal.history.records()}
        for record in self._journal.history.records("talker"):
            if record.status not in ("running", "skipped") and record.id not in self.talked:
                output = self._journal.history.output(record.id)
                self.talked[record.id] = output.count(b"\n") if TALK.startswith(output) else None


class World:
    """The host `steady` is never killed, so that a leak has time to show."""

    def __init__(self, folder, store, sabotaged):
        self.folder, self.sabotaged = folder, sabotaged
        self.records = Project(folder / "records")
        self.server, self.url, self.hosts = None, f"sqlite://{folder}/store/store.db", []
        self.app, self.database, self.networks, self.violations = _APP, None, [], []
        self._store = store

    def __enter__(self):
        try:
            if self._store == "redis":
                self.server = RedisServer(self.folder / "redis", "appendonly yes", "appendfsync no")
                self.url = self.server.url
            elif self._store == "postgres":
                self.server = PostgresServer()
                self.database = self.server.new_database()
                self.database.sql("CREATE TABLE edits (key int)")
                self.url = self.database.url
                self.app += f"URL = {self.url!r}\n{RACE}"
            for name in ("steady", "unlucky"):
                self.hosts.append(Host(self, name))
            self.steady, self.unlucky = self.hosts
            start = partial(self.steady.project.start, "-c", program=sys.executable, ready=False)
            works = ["produce", "race"] if self.database else ["produce"]
            self.producers = [start(f"import app; app.{work}()") for work in works]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for host in self.hosts:
            host.project.close()
        for network in self.networks:
            network.close()
        if self.server:
            self.server.close()
