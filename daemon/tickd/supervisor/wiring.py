"""Making the supervisor's parts, each from what it may touch."""

from typing import NamedTuple

from tickd.config.importing import load_mutex
from tickd.ipc.control_socket import has_once_call
from tickd.model.config import Config
from tickd.model.errors import Exit
from tickd.state.folder import StateFolder
from tickd.state.journal import Journal
from tickd.supervisor.control.announcer import Announcer
from tickd.supervisor.control.flags import FlagHandler
from tickd.supervisor.control.heartbeat import HeartbeatSender
from tickd.supervisor.control.history_publisher import HistoryPublisher
from tickd.supervisor.control.identity import Identity
from tickd.supervisor.control.requests import RequestHandler
from tickd.supervisor.control.state_folder_watcher import StateFolderWatcher
from tickd.supervisor.control.store_poller import StorePoller
from tickd.supervisor.control.systemd import Systemd
from tickd.supervisor.deploy.app_watcher import AppWatcher
from tickd.supervisor.deploy.config_loader import ConfigLoader
from tickd.supervisor.deploy.crontab_watcher import CrontabWatcher
from tickd.supervisor.deploy.deployer import Deployer
from tickd.supervisor.deploy.handoff import HasShare
from tickd.supervisor.deploy.memory_limit import MemoryLimit
from tickd.supervisor.deploy.restarter import Restarter
from tickd.supervisor.housekeeper import Housekeeper
from tickd.supervisor.loop import Loop
from tickd.supervisor.notices.outbox import Outbox
from tickd.supervisor.output.collector import OutputCollector
from tickd.supervisor.pools.inlets import Inlets
from tickd.supervisor.pools.job_rescuer import JobRescuer
from tickd.supervisor.pools.pools import Pools
from tickd.supervisor.pools.scaler import Scaler
from tickd.supervisor.runtime.active_config import ActiveConfig
from tickd.supervisor.runtime.children import Children
from tickd.supervisor.runtime.inbox import Inbox
from tickd.supervisor.runtime.invocation import Invocation
from tickd.supervisor.runtime.journal_writer import JournalWriter
from tickd.supervisor.runtime.log import Log, TerminalLog
from tickd.supervisor.runtime.pause_state import PauseState
from tickd.supervisor.runtime.problems import Problems
from tickd.supervisor.runtime.store_client import StoreAddress, StoreClient
from tickd.supervisor.runtime.thread_pool import ThreadPool
from tickd.supervisor.runtime.timers import Alarms, Timers
from tickd.supervisor.shutdown import Shutdown
from tickd.supervisor.startup import Startup
from tickd.supervisor.tasks.clock_watcher import ClockWatcher
from tickd.supervisor.tasks.enqueuer import Enqueuer
from tickd.supervisor.tasks.executor import Executor
from tickd.supervisor.tasks.launcher import Launcher
from tickd.supervisor.tasks.locks import Locks
from tickd.supervisor.tasks.one_server import OneServer
from tickd.supervisor.tasks.phases import RunEvent
from tickd.supervisor.tasks.recovery import Recovery
from tickd.supervisor.tasks.results import TryResult
from tickd.supervisor.tasks.run import Run
from tickd.supervisor.tasks.run_journal import RunJournal
from tickd.supervisor.tasks.run_recorder import RunRecorder
from tickd.supervisor.tasks.runs import Runs
from tickd.supervisor.tasks.scheduler import Scheduler
from tickd.supervisor.tasks.store_retries import StoreRetries


class Supervisor(NamedTuple):
    startup: Startup
    loop: Loop
    shutdown: Shutdown


def assemble(invocation: Invocation, identity: Identity, config: Config) -> Supervisor:
    """A part is given the parts that are made before it, and reaches later ones by callbacks."""
    mode, settings, location = invocation.mode, config.settings, config.location
    log = TerminalLog() if mode.interactive else Log(settings.log_format, settings.log_level)
    main = StoreAddress(location.store, location.namespace)
    mutex = load_mutex(config) or StoreAddress(settings.mutex or main.url, main.namespace)
    active, pause, state = ActiveConfig(config), PauseState(), StateFolder(location.state_dir)

    def report(run: Run, event: RunEvent, detail: str = "", grace: float | None = None) -> None:
        runs.report(run, event, detail, grace)

    def report_try(run: Run, result: TryResult) -> None:
        runs.report_try(run, result)

    def on_result(run: Run) -> None:
        scheduler.start_followers(run)
        shutdown.note_result(run)

    def ready() -> None:
        startup.ready()

    # fmt: off
    # runtime/, output/, notices/
    inbox, timers, alarms = Inbox(), Timers(), Alarms()
    threads, problems = ThreadPool(inbox), Problems(log, timers)
    children = Children(timers, alarms, threads)
    stores = StoreClient(main, mutex, threads, problems)
    journal = JournalWriter(
        Journal(state.path), timers, problems, lambda: clock.retention(),
        lambda: not mode.resident or has_once_call(state.sockets),
        lambda entries: heartbeat.history_changed(entries))
    output = OutputCollector(state, log, inbox, timers)
    outbox = Outbox(active, timers, ThreadPool(inbox), log)

    # tasks/
    clock = ClockWatcher(mode, active, log, journal)
    run_journal = RunJournal(state, journal)
    recorder = RunRecorder(active, log, problems, journal, output, outbox)
    retries = StoreRetries(pause, timers, report)
    one_server = OneServer(active, timers, alarms, stores, retries, run_journal, report)
    locks = Locks(timers, run_journal, one_server, report)
    executor = Executor(
        timers, children, output, Launcher(active, output), run_journal, recorder, report,
        report_try, lambda: loader.request("app"))
    runs = Runs(
        mode, active, pause, timers, run_journal, recorder, one_server, locks, executor,
        Enqueuer(stores, retries, report_try), retries, on_result)
    recovery = Recovery(mode, active, pause, log, problems, children, journal, run_journal, runs)
    scheduler = Scheduler(invocation, active, pause, journal, clock, runs, executor)

    # pools/
    rescuer = JobRescuer(
        invocation, active, pause, timers, log, problems, stores, lambda: pools.reconcile())
    scaler = Scaler(pause, log, stores, lambda: pools.reconcile())
    pools = Pools(
        invocation, active, pause, timers, log, problems, children, stores, output, rescuer, scaler)
    inlets = Inlets(mode, active, pause, timers, log, problems, children, output)

    # control/
    systemd = Systemd(listening=not mode.interactive)
    history = HistoryPublisher(active, stores, output, clock, runs)
    heartbeat = HeartbeatSender(
        identity.id, invocation, active, pause, timers, log, problems, stores, runs, pools, inlets,
        history, lambda: deployer.status(flags.seen_restart))
    announcer = Announcer(invocation, active, pause, log, problems, systemd, pools, heartbeat)
    flags = FlagHandler(
        invocation, pause, journal, pools, inlets, heartbeat, lambda: deployer.request("restart"))
    requests = RequestHandler(
        log, scheduler, recovery, runs, locks, flags, heartbeat,
        lambda: deployer.request("reload"))
    poller = StorePoller(identity.id, active, inbox, stores, flags, requests)
    state_watcher = StateFolderWatcher(
        identity, invocation, active, pause, state, inbox, timers, problems, journal, requests,
        lambda: shutdown.quit(Exit.FAILURE))

    # deploy/
    loader = ConfigLoader(
        invocation, active, pause, timers, log, problems, children,
        lambda purpose, encoded: deployer.take(purpose, encoded))
    app_watcher = AppWatcher(
        invocation, active, timers, threads, lambda: deployer.request("restart"))
    # In the order of restoring. The log is first, since it may begin in the middle of a line.
    with_shares: list[HasShare] = [
        log.writer, flags, journal, loader, scheduler, history, outbox, output, runs, pools,
        inlets, rescuer, app_watcher]
    restarter = Restarter(
        invocation, pause, inbox, timers, alarms, log, problems, journal, stores, output, outbox,
        executor, state_watcher, loader, with_shares, ready)
    deployer = Deployer(
        mode, active, pause, log, problems, systemd, recovery, scheduler, pools, inlets, loader,
        restarter, ready)
    crontabs = CrontabWatcher(mode, active, timers, threads, loader)
    memory_limit = MemoryLimit(
        mode, active, pause, timers, log, loader, restarter, deployer,
        lambda: shutdown.quit(Exit.MEMORY))

    shutdown = Shutdown(
        mode, active, pause, inbox, alarms, log, children, journal, stores, output, outbox,
        scheduler, runs, pools, inlets, rescuer, systemd, heartbeat, announcer, state_watcher,
        loader)
    housekeeper = Housekeeper(
        mode, active, timers, journal, stores, output, clock, run_journal, runs, recovery,
        scheduler, pools)
    loop = Loop(
        mode, pause, inbox, timers, alarms, log, children, journal, scheduler, runs, pools,
        inlets, announcer, deployer, restarter, shutdown)
    startup = Startup(
        invocation, active, pause, inbox, timers, children, journal, systemd, recovery, scheduler,
        pools, inlets, heartbeat, announcer, flags, poller, state_watcher, loader, crontabs,
        app_watcher, memory_limit, housekeeper, loop, with_shares)
    # fmt: on
    return Supervisor(startup, loop, shutdown)
