"""Redis answers, but refuses some or all of what it is asked."""

import random
import re

import pytest
import redis

from support.dashboard import Dashboard
from support.project import REPOSITORY
from support.redis_server import free_port
from support.waiting import passes, until

APP = "@job\ndef work(n): note('ran', n)\n@job(concurrency=1, unique=True)\ndef half(n): 1 / n"
POOL = "[workers.default]\nsleep = 600\n"


def read_only(server):
    server.client.replicaof("127.0.0.1", free_port())
    return lambda: server.client.replicaof("no", "one")


def too_few_replicas(server):
    server.client.config_set("min-replicas-to-write", 1)
    return lambda: server.client.config_set("min-replicas-to-write", 0)


def snapshot_failed(server):
    (server.folder / "dump.rdb").mkdir()
    server.client.config_set("save", "3600 1")
    server.client.bgsave()
    until(lambda: server.client.info()["rdb_last_bgsave_status"] == "err")
    return lambda: server.client.config_set("save", "")


def full(server):
    server.client.config_set("maxmemory", 1)
    return lambda: server.client.config_set("maxmemory", 0)


def loading(server):
    """Each key takes a while to read, and the server answers between them."""
    server.client.mset({f"ballast-{n}": random.randbytes(1024) for n in range(3000)})
    server.client.save()
    server.kill()
    with open(server.folder / "redis.conf", "a") as settings:
        settings.write("key-load-delay 50000\nloading-process-events-interval-bytes 1024\n")
    server.start(loaded=False)
    return lambda: server.client.config_set("key-load-delay", 0)


FAULTS = {
    "READONLY": read_only,
    "NOREPLICAS": too_few_replicas,
    "MISCONF": snapshot_failed,
    "OOM": full,
    "LOADING": loading,
}


def load_in(server, seconds):
    """The connections made, and the errors answered, in that time."""

    def counts():
        stats = server.client.info("stats")
        return stats["total_connections_received"], stats["total_error_replies"]

    before = counts()
    passes(seconds)
    return [after - earlier for after, earlier in zip(counts(), before, strict=True)]


@pytest.mark.parametrize("code", FAULTS)
def test_a_refusal_is_named_logged_once_and_waited_out(project, redis_servers, code):
    server = redis_servers()
    project.app(APP, f'store = "{server.url}"\nlease = 2\n[workers.default]\nsleep = 0.5')
    supervisor, web = project.start(), Dashboard(project)
    project.dispatch("work.dispatch(1)")
    supervisor.wait_for("job.processed")
    mend = FAULTS[code](server)
    until(lambda: web.ask("/healthz")[:2] == (200, "store unavailable\n"))
    connections, errors = load_in(server, 3)
    assert connections < 50 and errors < 150
    assert any(code in problem for problem in project.json("status")["problems"])
    assert any(code in warning for warning in project.json("check")["warnings"])
    assert all(code in project.tickd(command).stderr for command in ("list", "history"))
    assert "tickd_store_up 0" in web.ask("/metrics")[1]
    assert code in web.ask("/")[1]
    assert not supervisor.events("store.recovered")
    mend()
    until(lambda: not project.json("status")["problems"])
    project.dispatch("work.dispatch(2)")
    supervisor.wait_for("job.processed", 2)
    assert web.ask("/healthz")[1] == "ok\n" and "tickd_store_up 1" in web.ask("/metrics")[1]
    for event in ("store.unavailable", "store.recovered"):
        pools = [found.get("pool") for found in supervisor.events(event)]
        assert None in pools and len(pools) == len(set(pools))


@pytest.mark.parametrize("refuser", ["acl", "unknown", "proxy"])
def test_work_goes_on_without_blpop(project, redis_servers, redis_server, proxy, refuser):
    server = redis_servers('rename-command BLPOP ""') if refuser == "unknown" else redis_server
    if refuser == "acl":
        server.client.execute_command("ACL", "SETUSER", "default", "-blpop")
    proxy.drops_request = lambda request: b"BLPOP" in request
    project.app(APP, f'store = "{proxy.url if refuser == "proxy" else server.url}"\n{POOL}')
    supervisor = project.start()
    until(lambda: project.json("status")["workers"][0]["state"] == "idle")
    assert max(load_in(server, 1)) < 30
    project.dispatch("work.dispatch(1)")
    supervisor.wait_for("job.processed")
    project.tickd("pause")
    until(lambda: project.json("status")["workers"][0]["state"] == "paused")
    assert any("BLPOP" in warning for warning in project.json("check")["warnings"])
    assert not supervisor.events("store.unavailable")


def with_the_manuals_acl(redis_servers, more=""):
    manual = (REPOSITORY / "docs/several-hosts.md").read_text()
    server = redis_servers("appendonly yes", re.search(r"^user tickd .*", manual, re.M)[0] + more)
    return server, server.url.replace("//", "//tickd:PASSWORD@") + "/2"


def test_the_manuals_acl_allows_all_that_is_needed_and_no_other_key(project, redis_servers):
    server, url = with_the_manuals_acl(redis_servers)
    task = '[tasks.t]\ncommand = "echo x"\nevery = 1\none_server = true\noverlap = "skip"\n'
    project.app(APP, f'store = "{url}"\n{task}{POOL}processes = 2')
    assert project.json("check")["warnings"] == []
    supervisor = project.start()
    project.dispatch("half.dispatch_many([(0,), (1,), (2,)]); work.options(delay=0.1).dispatch(1)")
    supervisor.wait_for("job.processed", 3)
    supervisor.wait_for("task.finished", 2)
    until(lambda: project.json("failed", "list"))
    for command in ("failed retry --all", "queues", "history", "logs t", "list", "pause", "status"):
        project.tickd(*command.split())
    assert supervisor.stop() == 0
    assert server.client.execute_command("ACL", "LOG") == []
    with pytest.raises(redis.exceptions.NoPermissionError):
        redis.Redis.from_url(url, protocol=2).get("another")


@pytest.mark.parametrize("more", [" -time", " resetkeys ~tickd:production:*"])
def test_check_names_an_acl_that_is_too_narrow(project, redis_servers, more):
    project.config(f'store = "{with_the_manuals_acl(redis_servers, more)[1]}"')
    (line,) = project.tickd("check", code=78).stderr.splitlines()
    assert "ACL" in line and "PASSWORD" not in line


def test_a_host_that_cannot_report_is_not_called_silent(projects, redis_server):
    here, there = projects("here"), projects("there")
    for host in (here, there):
        host.config(f'store = "{redis_server.url}"')
    there.start()
    (supervisor,) = until(lambda: redis_server.client.zrange("{tickd:production}:beaten", 0, -1))
    with redis_server.client.pipeline() as at_once:
        at_once.zincrby("{tickd:production}:beaten", -60_000, supervisor)
        at_once.config_set("maxmemory", 1).execute()
    (problem,) = here.json("status", code=1)["problems"]
    assert "OOM" in problem
    web = Dashboard(here)
    assert web.ask("/healthz")[:2] == (503, "store unavailable\n")
    assert "tickd_supervisors" not in web.ask("/metrics")[1]
    assert "No supervisor" not in web.ask("/")[1]
