"""The services that the supervisor's duties share."""

from msgspec import Struct

from tickd.ipc.environment import child_environment
from tickd.model.config import Config, Pool, Source
from tickd.model.control import Role
from tickd.model.history import Retention
from tickd.model.mutex import Mutex
from tickd.model.task import Task
from tickd.processes.own import host_name
from tickd.state.folder import StateFolder
from tickd.state.journal import Journal
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Alarms, Timers
from tickd.timing.host_zone import host_zone


class Launch(Struct, frozen=True):
    """What the command line asked for."""

    source: Source
    role: Role
    python: str
    """The interpreter to read new code with, by a path that follows a deploy."""
    began: float
    pool: Pool | None = None
    task: str = ""


class Context:
    def __init__(self, launch: Launch, config: Config, log: Log, mutex: Mutex | None) -> None:
        location = config.location
        self.launch = launch
        self.log = log
        self.host = host_name()
        self.state = StateFolder(location.state_dir)
        self.holds = PauseState()
        self.inbox = Inbox()
        self.timers = Timers()
        self.alarms = Alarms()
        self.lanes = ThreadPool(self.inbox)
        self.problems = Problems(log)
        self.guard = Children(self.timers, self.alarms, self.lanes)
        self.follower = OutputCollector(self.state, log, self.inbox, self.timers)
        self.recorder = JournalWriter(Journal(self.state.path), self.timers, self.problems)
        main = StoreAddress(location.store, location.namespace)
        locks = mutex or StoreAddress(config.settings.mutex or location.store, location.namespace)
        self.stores = StoreClient(main, locks, self.lanes, self.problems)
        self.environment = child_environment(launch.source)
        self.use(config)

    def use(self, config: Config) -> None:
        self.config = config.on_host_in(host_zone())
        self.problems.clear_for_tasks()
        self.tasks: dict[str, Task] = {task.name: task for task in config.tasks}
        self.recorder.keep = Retention(config.settings.keep_runs, config.settings.keep_for)
