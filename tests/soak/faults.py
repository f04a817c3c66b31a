"""What goes wrong. Each fault undoes itself before it returns."""

import os
import signal
import time
from contextlib import suppress

import psutil

from soak.vanishing import lose_a_host
from support.locking import locked


def _children(world, chance, word):
    found = []
    for child in psutil.Process(chance.choice(world.hosts).supervisor.pid).children():
        with suppress(psutil.Error):
            found += [child.pid] * (word in " ".join(child.cmdline()))
    return chance.sample(found, min(1, len(found)))


def kill_a_worker(world, chance):
    for pid in _children(world, chance, "worker"):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def kill_a_run(world, chance):
    for pid in _children(world, chance, "sleep 1.5"):
        with suppress(ProcessLookupError):
            os.killpg(pid, signal.SIGKILL)


def kill_the_supervisor(world, chance):
    world.unlucky.supervisor.kill()
    time.sleep(chance.uniform(0, 2))
    world.unlucky.start()


def pause_by_signal(world, chance):
    supervisor = chance.choice(world.hosts).supervisor
    supervisor.send(signal.SIGUSR2)
    time.sleep(chance.uniform(0, 2))
    supervisor.send(signal.SIGCONT)


def pause_by_command(world, chance):
    for command in chance.choice([("pause", "resume"), ("down", "up")]):
        world.steady.project.tickd(command)
        time.sleep(chance.uniform(0, 1))


def reload(world, chance):
    chance.choice(world.hosts).supervisor.send(signal.SIGHUP)


def restart_one(world, chance):
    """A reload that changes the log's level is carried out as a re-exec."""
    world.unlucky.configure("debug" if world.unlucky.log_level == "info" else "info")
    world.unlucky.supervisor.send(signal.SIGHUP)


def restart_all(world, chance):
    world.steady.project.tickd("restart")


def lose_the_store(world, chance):
    seconds, crash = chance.uniform(0.5, 6), chance.random() < 0.5
    if world.server is None:
        with locked(world.url.removeprefix("sqlite://")):
            time.sleep(seconds)
    elif crash:
        world.server.kill()
        time.sleep(seconds)
        world.server.start()
    else:
        world.server.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        world.server.send_signal(signal.SIGCONT)


ALWAYS = [
    *(kill_a_worker, kill_a_run, kill_the_supervisor, pause_by_signal),
    *(pause_by_command, reload, restart_one, lose_the_store, lose_a_host),
]
