"""The configuration in force, as it reads on this host. A reload replaces it."""

from itertools import islice

from tickd.ipc.environment import child_environment
from tickd.model.config import Config, Settings
from tickd.model.task import Task
from tickd.processes.own import host_name
from tickd.processes.users import Account
from tickd.supervisor.runtime.problems import Problems
from tickd.timing.host_zone import host_zone
from tickd.timing.schedule import Schedule, schedule_of

# A heartbeat goes to the store every few seconds, so its lists are kept short.
_MOST_TOLD = 50


class ActiveConfig:
    def __init__(self, config: Config) -> None:
        self.host = host_name()
        self.environment = child_environment(config.source)
        """Without the `env_file`, which a reader must read anew."""
        self.use(config)

    @property
    def settings(self) -> Settings:
        return self.config.settings

    def use(self, config: Config) -> None:
        self.config = config.on_host_in(host_zone())
        self.tasks = {task.name: task for task in config.tasks}
        self.surprises = tuple(islice((str(p) for p in config.problems if p.surprise), _MOST_TOLD))
        doubled = (t.name for t in config.tasks if t.may_be_doubled and config.can_start(t))
        self.may_be_doubled = tuple(islice(doubled, _MOST_TOLD))

    def environment_for(self, account: Account | None) -> dict[str, str]:
        """What the app's work starts from. Another user inherits none of our own variables."""
        inherited = account.clean_environment() if account else self.environment
        return inherited | self.config.variables

    def follow_host_zone(self) -> bool:
        """Whether the default zone has changed."""
        before = self.config
        if not self.settings.explicit_timezone:
            self.config = before.on_host_in(host_zone())
        return self.config is not before

    def awaits_app(self, problems: Problems) -> bool:
        """Whether the app is still to be read, and has not failed."""
        return not self.config.complete and "app" not in problems

    def schedule_of(self, task: Task) -> Schedule:
        return schedule_of(task, self.settings.timezone)
