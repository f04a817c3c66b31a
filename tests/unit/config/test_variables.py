"""`${NAME}` in the keys that are not addresses."""

from tickd.model.config import Source
from tickd.operations.schedule import default_zone


def test_numbers_and_times_take_variables(load, monkeypatch, tmp_path):
    monkeypatch.setenv("WORKERS", "4")
    (tmp_path / ".env").write_text("ZONE=Asia/Tokyo\nOPS=ops@example.com\n")
    config = load("""
        env_file = ".env"
        app = "tasks"
        timezone = "${ZONE}"
        max_running = "${WORKERS}"
        keep_history = "${KEEP:-50}"
        [defaults]
        mail_to = "${OPS}"
        [tasks.t]
        command = "echo ${WORKERS}"
        cron = "0 ${WORKERS} * * *"
        timeout = "${WORKERS}m"
        [workers.default]
        processes = "${WORKERS}"
        max_processes = "${MOST:-8}"
        concurrency = "${WORKERS}"
        backoff = ["${WORKERS}s", 10]
    """)
    (task,), (pool,), settings = config.tasks, config.pools, config.settings
    assert (pool.processes, pool.max_processes, pool.concurrency) == (4, 8, 4)
    assert (pool.backoff, settings.max_running, settings.keep_runs) == ((4, 10), 4, 50)
    assert (task.cron, task.timeout, task.hooks.mail_to) == ("0 4 * * *", 240, ("ops@example.com",))
    assert str(task.action) == "echo ${WORKERS}"
    assert settings.timezone == default_zone(Source(str(tmp_path / "tickd.toml"))) == "Asia/Tokyo"


def test_a_size_that_is_unset_or_no_number_names_its_key(errors, monkeypatch):
    text = 'app = "tasks"\n[workers.default]\nprocesses = "${WORKERS}"'
    monkeypatch.delenv("WORKERS", raising=False)
    assert "workers.default.processes: ${WORKERS} is not set" in errors(text)
    monkeypatch.setenv("WORKERS", "many")
    assert "workers.default.processes: must be a whole number" in errors(text)


def test_a_pool_cannot_serve_a_star(errors):
    said = errors('app = "tasks"\n[workers.default]\nqueues = ["*"]')
    assert 'workers.default.queues: "*" does not stand for every queue' in said
