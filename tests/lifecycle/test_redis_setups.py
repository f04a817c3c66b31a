"""Every way to name a Redis, and to get it wrong."""

import signal
import subprocess
from contextlib import suppress

import psutil
import pytest
import redis
import trustme

from support.redis_server import free_port, program
from support.waiting import passes, until
from tickd.model.job import NewJob
from tickd.stores.urls import open_store

APP = "@job\ndef work(n): note('ran', n)"
POOL = "[workers.default]\nsleep = 0.5"


def carry(project, *numbers):
    def accepted():
        source = f"from app import *; work.dispatch_many((n,) for n in {numbers})"
        return project.python(source, code=None).returncode == 0

    until(accepted)
    until(lambda: set(map(str, numbers)) <= set(project.lines("ran")))


def start(project, url):
    project.app(APP, f'store = "{url}"\n{POOL}')
    return project.start()


def test_a_password_works_and_shows_nowhere(project, redis_servers):
    server = redis_servers(password="s3cret@/")
    supervisor = start(project, server.url.replace("//", "//:s3cret%40%2F@") + "/2")
    carry(project, 1)
    seen = [project.tickd(*words).stdout for words in (["queues", "--json"], ["status", "--json"])]
    seen += [
        str(p.cmdline())
        for p in (psutil.Process(supervisor.pid), *psutil.Process(supervisor.pid).children())
    ]
    server.kill()
    supervisor.wait_for("store.unavailable")
    seen += [project.tickd("check").stderr, project.tickd("queues", code=1).stderr]
    assert "s3cret" not in "".join(seen) + supervisor.log_path.read_text()


@pytest.mark.parametrize("credentials", [":wr0ng@", ""])
@pytest.mark.parametrize(("command", "code"), [("run", 1), ("queues", 1), ("check", 78)])
def test_a_wrong_password_gets_one_clear_line(project, redis_servers, credentials, command, code):
    url = redis_servers(password="s3cret").url.replace("//", f"//{credentials}")
    project.config(f'store = "{url}"')
    (line,) = project.tickd(command, code=code).stderr.splitlines()
    assert "password" in line and "wr0ng" not in line


def test_a_newer_format_gets_one_clear_line(project, redis_server):
    project.config(f'store = "{redis_server.url}"')
    project.tickd("up")
    assert redis_server.client.set("{tickd:production}:format", 2, xx=True)
    (line,) = project.tickd("run", code=1).stderr.splitlines()
    assert "format 2" in line and "upgrade tickd" in line


def test_check_warns_of_eviction_and_missing_persistence_even_without_config(
    project, redis_servers
):
    careless = redis_servers("maxmemory-policy allkeys-lru", 'rename-command CONFIG ""')
    project.config(f'store = "{careless.url}"')
    eviction, persistence = project.json("check")["warnings"]
    assert "allkeys-lru" in eviction and "appendonly" in persistence
    project.config(f'store = "{redis_servers("appendonly yes").url}"')
    assert project.json("check")["warnings"] == []


def test_a_full_server_refuses_new_jobs_and_can_still_be_drained(project, redis_server):
    project.app(APP, f'store = "{redis_server.url}"')
    project.dispatch("work.dispatch(1)")
    redis_server.client.config_set("maxmemory", 1)
    project.dispatch("try: work.dispatch(2); sys.exit(1)", "except StoreError: pass")
    project.tickd("work", "--stop-when-empty")
    assert project.lines("ran") == ["1"]


def test_namespaces_keep_apps_apart(project, redis_server):
    project.app(APP, f'store = "{redis_server.url}"')
    project.dispatch("work.dispatch(1)")
    assert project.json("queues", env={"TICKD_ENV": "staging"}) == []
    project.app(APP, f'store = "{redis_server.url}"\nnamespace = "other"')
    assert project.json("queues") == []


def test_something_foreign_in_a_queue_becomes_a_failed_job(project, redis_server):
    redis_server.client.rpush("{tickd:production}:ready:default", "junk")
    start(project, redis_server.url)
    carry(project, 1)
    assert "cannot be decoded" in project.json("failed", "list")[0]["error"]


def test_a_unix_socket(project, redis_servers, tmp_path_factory):
    path = tmp_path_factory.mktemp("r") / "s"
    redis_servers(f"unixsocket {path}")
    start(project, f"unix://{path}")
    carry(project, 1)
    assert project.json("queues")[0]["store"] == f"unix://{path}"


def test_tls_checks_the_certificate(project, redis_servers):
    probe = subprocess.run([program(), "--tls-port", "x"], capture_output=True, text=True)
    if "Bad directive" in probe.stdout + probe.stderr:
        pytest.skip("needs a redis-server that was built with TLS")
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(project / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(project / "pem")
    files = [f"tls-{kind}-file {project / 'pem'}" for kind in ("cert", "key")]
    redis_servers(f"tls-port {port}", "tls-auth-clients no", *files)
    start(project, f"rediss://127.0.0.1:{port}?ssl_ca_certs={project / 'ca.pem'}")
    carry(project, 1)
    untrusting = {"TICKD_STORE": f"rediss://127.0.0.1:{port}"}
    assert "certificate" in project.tickd("queues", env=untrusting, code=1).stderr


@pytest.fixture
def watched(redis_servers):
    master = redis_servers("repl-diskless-sync-delay 0")
    replica = redis_servers(f"replicaof 127.0.0.1 {master.port}")
    until(lambda: replica.client.info()["master_link_status"] == "up")
    sentinel = redis_servers(
        f"sentinel monitor main 127.0.0.1 {master.port} 1",
        "sentinel down-after-milliseconds main 1500",
        "sentinel failover-timeout main 3000",
        sentinel=True,
    )
    return master, replica, sentinel


def test_clients_leave_a_replaced_master_before_it_is_demoted(watched):
    master, replica, sentinel = watched
    jobs = open_store(f"redis+sentinel://127.0.0.1:{sentinel.port}/main", "test").jobs
    jobs.stats()
    sentinel.kill()
    passes(0.15)
    assert jobs.stats() == []
    sentinel.start()

    def failing_over():
        with suppress(redis.ResponseError):  # It has to get to know the replica first.
            return sentinel.client.execute_command("SENTINEL", "FAILOVER", "main")

    until(failing_over)
    question = ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")
    until(lambda: int(sentinel.client.execute_command(*question)[1]) == replica.port)
    passes(0.15)
    jobs.push([NewJob("id", "q", b"{}")])
    assert [server.client.zcard("{test}:delayed:q") for server in (master, replica)] == [0, 1]


def test_a_queue_is_carried_through_a_sentinel_failover(project, watched):
    master, replica, sentinel = watched
    start(project, f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/main")
    carry(project, 1)
    project.dispatch("work.options(delay=2).dispatch(2)")
    written = master.client.info()["master_repl_offset"]
    until(lambda: replica.client.info()["slave_repl_offset"] >= written)
    until(lambda: sentinel.client.sentinel_slaves("main"))
    master.kill()
    carry(project, 3)
    until(lambda: "2" in project.lines("ran"))
    assert replica.client.info()["role"] == "master"


def test_a_three_node_cluster_carries_a_queue_also_when_its_slot_moves(project, redis_servers):
    nodes = [redis_servers("cluster-enabled yes") for _ in range(3)]

    def ask(node, *words):
        return node.client.execute_command("CLUSTER", *words)

    for number, node in enumerate(nodes):
        ask(node, "ADDSLOTS", *range(number * 5462, min(16384, (number + 1) * 5462)))
        ask(node, "SET-CONFIG-EPOCH", number + 1)
    for node in nodes[1:]:
        ask(node, "MEET", "127.0.0.1", nodes[0].port)
    until(lambda: all(b"cluster_state:ok" in ask(node, "INFO") for node in nodes))
    slot = ask(nodes[0], "KEYSLOT", "tickd:production")
    owner, other = nodes[slot // 5462], nodes[slot // 5462 - 1]
    start(project, f"redis+cluster://127.0.0.1:{other.port}")
    carry(project, *range(50))

    project.dispatch("work.options(delay=1).dispatch(50)")
    ask(other, "SETSLOT", slot, "IMPORTING", ask(owner, "MYID"))
    ask(owner, "SETSLOT", slot, "MIGRATING", ask(other, "MYID"))
    while keys := ask(owner, "GETKEYSINSLOT", slot, 5):
        owner.client.migrate("127.0.0.1", other.port, keys, 0, 5000)
    for node in (other, owner):
        ask(node, "SETSLOT", slot, "NODE", ask(other, "MYID"))
    carry(project, 51)
    until(lambda: sorted(map(int, project.lines("ran"))) == list(range(52)))


def test_a_reload_with_a_wrong_password_is_rejected(project, redis_servers):
    url = redis_servers(password="s3cret").url
    supervisor = start(project, url.replace("//", "//:s3cret@"))
    project.app(APP, f'store = "{url.replace("//", "//:wr0ng@")}"')
    supervisor.send(signal.SIGHUP)
    assert "password" in supervisor.wait_for("supervisor.reload_failed")["error"]
