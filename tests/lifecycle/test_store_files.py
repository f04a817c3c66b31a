"""Promise 5 on SQLite: whatever happens to the store's files, a job runs or `dispatch` raises."""

import os
import shutil
import sqlite3
import textwrap
from contextlib import closing

import pytest

from support.project import TICKD

APP = "@job\ndef add(number: int): note('ran', number)"
STEPS = f"""
import glob, shutil, sqlite3, subprocess
from app import *
STORE = ".tickd/store.db"

def tickd(*words):
    subprocess.run([{TICKD!r}, *words], check=True, capture_output=True)

def read_every_file():
    for path in glob.glob(".tickd/**", recursive=True):
        if os.path.isfile(path):
            open(path, "rb").close()

def remove(*suffixes):
    for suffix in suffixes:
        os.unlink(STORE + suffix)

def back_up():
    script = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).execute(\\"VACUUM INTO 'backup'\\")"
    subprocess.run([sys.executable, "-c", script, STORE], check=True)
"""


@pytest.fixture
def app_does(project):
    """Runs the steps in one app process, drains the queue, and returns the jobs that ran."""
    project.app(APP)

    def run(*steps):
        project.python(STEPS + "\n".join(map(textwrap.dedent, steps)))
        project.tickd("work", "--stop-when-empty")
        assert project.json("check")["ok"]
        return sorted(map(int, project.lines("ran")))

    return run


@pytest.mark.parametrize("exit_", ["sys.exit()", "os._exit(0)"])
@pytest.mark.parametrize(
    "meddling",
    [
        "shutil.copy(STORE, 'copy')",
        "read_every_file()",
        "remove('-wal')",
        "remove('-shm')",
        "remove('-wal', '-shm', '-turn')",
        "shutil.rmtree(STORE + '-live')",
        "shutil.copy(STORE, 'copy'); os.replace('copy', STORE)",
    ],
)
def test_jobs_from_before_and_after_meddling_all_run(app_does, meddling, exit_):
    ran = app_does(
        "add.dispatch(1)",
        meddling,
        "tickd('dispatch', 'app.add', '2'); add.dispatch(3)",
        "tickd('work', '--stop-when-empty'); add.dispatch(4)",
        exit_,
    )
    assert ran == [1, 2, 3, 4]


@pytest.mark.parametrize("then", ["add.dispatch(2); os._exit(0)", "sys.exit()"])
def test_the_only_user_of_a_deleted_log_puts_it_back(app_does, then):
    ran = app_does("add.dispatch(1); remove('-wal', '-shm')", then)
    assert ran == ([1, 2] if "dispatch" in then else [1])


def test_a_log_that_is_deleted_after_a_checkpoint_is_put_back_too(app_does):
    ran = app_does(
        "for number in range(1000): add.dispatch(number)",
        "assert os.path.getsize(STORE) > 10_000",
        "remove('-wal', '-shm'); tickd('queues'); os._exit(0)",
    )
    assert ran == list(range(1000))


@pytest.mark.parametrize(
    "restore",
    [
        "os.replace('backup', STORE)",
        "os.replace('backup', STORE); tickd('queues')",
        "shutil.copy('backup', STORE)",
        "remove('-wal', '-shm'); shutil.copy('backup', STORE)",
        "sqlite3.connect('backup').execute('PRAGMA journal_mode = WAL').connection.close()\n"
        "shutil.copy('backup', STORE); remove('-wal', '-shm'); tickd('queues')",
        "remove('', '-wal', '-shm'); shutil.copy('backup', STORE); tickd('queues')",
    ],
)
def test_a_backup_that_is_restored_under_an_app_never_meets_the_old_log(app_does, restore):
    steps = ["add.dispatch(1); back_up(); add.dispatch(2)", restore, "add.dispatch(3)"]
    assert app_does(*steps) == [1, 3]


@pytest.mark.parametrize("loss", ["remove('')", "shutil.rmtree('.tickd')", "os.truncate(STORE, 0)"])
def test_a_store_that_is_gone_is_made_anew(app_does, loss):
    assert app_does("add.dispatch(1)", loss, "add.dispatch(2); os._exit(0)") == [2]


def test_threads_dispatch_while_another_reads_the_files_and_commands_come_and_go(app_does):
    ran = app_does("""
        import threading
        done = threading.Event()
        def repeat(action):
            while not done.is_set():
                try:
                    action()
                except FileNotFoundError:
                    pass
        actions = [read_every_file, lambda: tickd('work', '--once')]
        threads = [threading.Thread(target=repeat, args=[action]) for action in actions]
        add.dispatch(0)
        [thread.start() for thread in threads]
        number = 0
        while not os.path.exists('ran') or len(open('ran').readlines()) < 3:
            add.dispatch(number := number + 1)
            time.sleep(0.002)
        done.set()
        [thread.join() for thread in threads]
        add.dispatch(-number)
    """)
    assert ran == [ran[0], *range(1 - ran[0])]


def test_an_app_that_closes_our_descriptors_is_told_and_its_files_are_left_alone(app_does, project):
    ran = app_does("""
        add.dispatch(1)
        os.closerange(3, 100)
        mine = [open(f"mine-{n}", "w+b") for n in range(10)]
        for _ in range(2):
            try:
                add.dispatch(2)
            except StoreError as error:
                note("refused", error)
        [os.fstat(file.fileno()) for file in mine]
    """)
    assert ran == [1]
    assert ["descriptors" in line for line in project.lines("refused")] == [True, True]
    assert {path.stat().st_size for path in project.folder.glob("mine-*")} == {0}


def test_a_second_name_for_a_store_in_use_is_refused(project, projects):
    project.app(APP)
    project.tickd("up")
    project.start()
    other = projects("other")
    other.app(APP, 'store = "sqlite:///linked.db"')
    os.link(project / ".tickd/store.db", other / "linked.db")
    assert "share its whole folder" in other.tickd("dispatch", "app.add", 1, code=1).stderr


def test_a_store_from_vacuum_into_goes_back_to_wal_mode(project):
    project.app(APP)
    project.dispatch("add.dispatch(1)")
    store = project / ".tickd/store.db"
    with closing(sqlite3.connect(store)) as database:
        database.execute("VACUUM INTO ?", [str(project / "backup")])
    shutil.rmtree(project / ".tickd")
    store.parent.mkdir()
    shutil.copy(project / "backup", store)
    assert project.json("queues")[0]["ready"] == 1
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_after_a_quit_each_database_is_whole_in_its_one_file(project):
    project.app(APP, '[tasks.t]\njob = "app.add"\nargs = [1]\nat_start = true\n[workers.default]')
    supervisor = project.start()
    supervisor.wait_for("job.processed")
    assert supervisor.stop() == 0
    assert list((project / ".tickd").rglob("*-wal")) == []
