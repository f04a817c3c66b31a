import os

import pytest

from support.machine import needs_root
from tickd.config.load import load_files
from tickd.config.tasks import MAX_TASKS
from tickd.config.text import MAX_FILE
from tickd.model.config import Source
from tickd.model.errors import ConfigError

TASK = '[tasks.t]\ncommand = "x"\n'


def test_defaults_apply_and_a_task_can_undo_them(load):
    plain, own, job = load("""
        app = "app"
        [defaults]
        timeout = "1h"
        cron = "@daily"
        overlap = "SKIP"
        env = { A = "1", B = "1" }
        on_failure = "page"
        [tasks.plain]
        command = "x"
        [tasks.own]
        command = "x"
        timeout = 0
        every = "5s"
        env = { B = 2 }
        on_failure = ""
        [tasks.job]
        job = "app.send"
    """).tasks
    assert (plain.timeout, plain.cron, plain.overlap) == (3600, "@daily", "skip")
    assert (own.timeout, own.cron, own.every, dict(own.env)) == (0, "", 5, {"A": "1", "B": "2"})
    assert (len(plain.hooks.on_failure), len(own.hooks.on_failure)) == (1, 0)
    assert job.overlap == "allow"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("timezon = 1", 'tickd.toml: unknown key "timezon"; did you mean "timezone"?'),
        ('timezone = "Europe/Berln"', 'did you mean "Europe/Berlin"?'),
        ('timezone = "new york"', 'did you mean "America/New_York"?'),
        ('timezone = "../etc/passwd"', "unknown time zone"),
        ("timeout = 5", "belongs under [defaults]"),
        ("tasks = 1", "tasks: must be a table"),
        ('[[tasks]]\ncommand = "x"', "must be a table, not a list"),
        ('[tasks]\nt = "x"', "tasks.t: must be a table"),
        ("[tasks.t]", "has nothing to run"),
        ('[tasks.""]\ncommand = "x"', "must not be empty"),
        ("[defaults]\nnice = 99", "defaults.nice: must be a whole number from -20 to 19"),
        ('app = "my/app.py"', 'did you mean "my.app"?'),
        ('store = "mysql://u:secret@db"', '"mysql://db" is not a store'),
        ('store = "redis://:secret@db:port"', "the port"),
        ("[workers.w]", 'needs the top-level key "app"'),
        ('app = "a"\n[workers.w]\nqueues = "a,b"', "several queues are a list"),
        ('[mail]\nhost = "h"\nusername = "u"', "password"),
        (TASK + 'call = "a:b"', 'both "command" and "call"'),
        (TASK + 'cron = "@daily"\nevery = 5', 'both "cron" and "every"'),
        (TASK + 'every = "500ms"', "tasks.t.every: must be at least 1s"),
        (TASK + 'overlap = "skipp"', 'did you mean "skip"?'),
        (TASK + 'at_start = "yes"', "true or false"),
        (TASK + 'env = { A = "\\u0000" }', "NUL"),
        (TASK + 'between = "8am-17pm"', "not a time of day"),
        (TASK + 'ping_after = "file:///etc/passwd"', "http://"),
        (TASK + 'mail_to = "a@b.c\\nBcc: d@e.f"', "not a mail address"),
        (TASK + 'store = "x"', "top-level key"),
        (TASK + 'cron = "0 0 31 2 *"', "can never fire"),
        (TASK + 'cron = "0 3 * * *"\nbetween = "08:00-18:00"', "can never fire inside its windows"),
        (TASK + 'every = "1d"\ntimezone = "UTC"\nbetween = "08:00-18:00"', "can never fire"),
        (TASK + 'cron = "@daily"\none_server = true', "one_server needs a timezone"),
        (TASK + 'follows = "u"', 'there is no task "u"'),
        (TASK + 'follows = "u"\n[tasks.u]\ncommand = "x"\nfollows = "t"', "cycle: t -> u -> t"),
        ('app = "a"\n[tasks.t]\njob = "a.b"\noverlap = "skip"', "unique"),
        (TASK + "every = 5s", "tickd.toml:3: invalid TOML"),
        (TASK + "cwd = \u201cx\u201d", "curly quotes"),
        (TASK + TASK, "tickd.toml:3: invalid TOML"),
        ("a = " + "[" * 5000, "tickd.toml:1: is nested deeper than the limit"),
        (TASK + "env = { A = 007 }", "text needs quotes"),
    ],
)
def test_an_error_says_where_and_how_to_mend_it(errors, text, message):
    assert message in errors(text)
    assert "secret" not in errors(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(load, encoding, newline):
    text = '[tasks.t]\ncommand = """\necho é\necho 2"""\n'
    assert load(text.replace("\n", newline).encode(encoding)).tasks == load(text).tasks


def test_a_legacy_code_page_is_fine_in_a_comment_and_refused_in_a_value(load, errors):
    assert load(b"# caf\xe9\n" + TASK.encode()).tasks
    assert "tickd.toml:3: the byte 0xe9 is not UTF-8" in errors(TASK.encode() + b'cwd = "caf\xe9"')


def test_the_limits_on_size_and_count(errors, tmp_path):
    assert "limit of 32MB" in errors(b"#" * (MAX_FILE + 1))
    assert "limit of 200,000 tasks" in errors(
        "".join(f"[tasks.t{n}]\n" for n in range(MAX_TASKS + 1))
    )
    os.mkfifo(tmp_path / "pipe.toml", 0o600)
    with pytest.raises(ConfigError, match="not a regular file"):
        load_files(Source(str(tmp_path / "pipe.toml")))


def test_variables_win_over_the_file(load, monkeypatch, tmp_path):
    text = 'state_dir = "a"\nstore = "sqlite:///b.db"\nenvironment = "c"'
    location = load(text).location
    assert (location.state_dir, location.store) == (f"{tmp_path}/a", f"sqlite://{tmp_path}/b.db")
    for name, value in {"STATE_DIR": "/x", "STORE": "sqlite:////y/z.db", "ENV": "staging"}.items():
        monkeypatch.setenv(f"TICKD_{name}", value)
    location = load(text).location
    assert (location.state_dir, location.store) == ("/x", "sqlite:///y/z.db")
    assert location.namespace == "tickd:staging"


@needs_root
@pytest.mark.parametrize("target", ["tickd.toml", "."])
def test_root_refuses_what_any_user_can_write(load, tmp_path, target):
    load(TASK)
    (tmp_path / target).chmod(0o777)
    with pytest.raises(ConfigError, match="writable by any user"):
        load_files(Source(str(tmp_path / "tickd.toml")))


def test_an_absolute_store_path_that_was_meant_as_relative_is_refused(errors, tmp_path):
    (tmp_path / ".old").mkdir()
    (tmp_path / ".old/store.db").touch()
    assert 'mean "sqlite:///./.old/store.db"' in errors('store = "sqlite:///.old/store.db"')


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[mail]\nhost = "smtp.example.com:587"', '"port" is a key of its own'),
        ('timezone = "CEST"', 'such as "Europe/Berlin"'),
        ('[tasks.a]\ncommand = "ls"\nevery = "1d"\nbetween = "9:00-9:30"\ntimezone = "UTC"', "UTC"),
    ],
)
def test_a_near_miss_is_explained(errors, text, said):
    assert said in errors(text)
