"""What a run's process gets, and what becomes of its output."""

import os
import pwd
import signal
import stat

import psutil
import pytest

from support.machine import UNSHARE, needs_namespaces, needs_root
from support.project import HOLD
from support.waiting import until


def output_of(project, task, **options):
    project.config(f"[tasks.t]\n{task}")
    return project.tickd("test", "t", **options).stdout


def test_a_run_has_its_own_group_no_input_and_no_stray_descriptors(project):
    command = "cut -d' ' -f1,5 /proc/$$/stat; readlink /proc/$$/fd/0; ls /proc/$$/fd"
    with open(os.devnull) as stray:
        output = output_of(project, f'command = "{command}; true"', pass_fds=[stray.fileno()])
    pid, group, stdin, *descriptors = output.split()
    assert (group, stdin, descriptors) == (pid, "/dev/null", ["0", "1", "2"])


def test_no_blocked_or_ignored_signal_leaks_into_a_run(project):
    project.config('[tasks.t]\ncommand = ["grep", "-E", "Sig(Blk|Ign)", "/proc/self/status"]')

    def disturb():
        signal.signal(signal.SIGTSTP, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])

    supervisor = project.start(preexec_fn=disturb)
    project.tickd("restart")
    supervisor.wait_for("supervisor.ready", 2)
    masks = project.tickd("trigger", "t", "--wait").stdout.split()[1::2]
    assert [int(mask, 16) for mask in masks] == [0, 0]


def test_the_process_keys(project):
    project.write("sub/.keep", "")
    project.write("vars", "A=file\nB='from $file'\n")
    task = """
        command = 'echo "$A|$B|$C|$PWD|$(nice)|${BASH_VERSION:+bash}|$TICKD_TASK|$NOTIFY_SOCKET"'
        cwd = "sub"
        env = { A = "key" }
        env_file = "vars"
        shell = "bash"
        nice = 3
    """
    output = output_of(project, task, env={"C": "inherited", "NOTIFY_SOCKET": "/none"})
    assert (
        output == f"key|from $file|inherited|{project / 'sub'}|{min(19, os.nice(0) + 3)}|bash|t|\n"
    )


def test_a_list_is_executed_without_a_shell(project):
    assert output_of(project, 'command = ["echo", "$HOME; *"]') == "$HOME; *\n"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ('command = ["no-such-program"]', 'the program "no-such-program" was not found'),
        ('command = "no-such-program"', "the command was not found"),
        ('command = ["./tickd.toml"]', "Permission denied"),
        ('command = "true"\ncwd = "gone"', 'gone" does not exist'),
        ('command = "true"\nuser = "no-such-user"', 'there is no user "no-such-user"'),
        ('command = "true"\nenv_file = "gone.env"', "gone.env: cannot be read"),
        ('command = "true"\noutput = "gone/out"', "cannot write the output file"),
    ],
)
def test_what_is_missing_fails_that_run_and_nothing_else(project, keys, reason):
    project.config(
        f'[defaults]\nat_start = true\n[tasks.bad]\n{keys}\n[tasks.ok]\ncommand = "true"'
    )
    supervisor = project.start()
    assert reason in supervisor.wait_for("task.finished", task="bad", status="failed")["detail"]
    supervisor.wait_for("task.finished", task="ok", status="ok")
    assert reason in project.wait_for_record("bad", status="failed")["detail"]


@needs_root
def test_another_user_starts_from_a_clean_environment_and_hooks_can_read_the_output(project):
    project.config("""
        [tasks.t]
        command = 'echo "$(id -un) $(id -G) $HOME [$SECRET]" > /dev/stderr'
        after = 'cat $TICKD_OUTPUT_FILE'
        user = "nobody"
        cwd = "/"
        at_start = true
    """)
    nobody = pwd.getpwnam("nobody")
    supervisor = project.start(env={"SECRET": "hunter2"}, extra_groups=[4])
    assert (
        supervisor.wait_for("hook.output")["line"] == f"nobody {nobody.pw_gid} {nobody.pw_dir} []"
    )


@needs_namespaces
def test_as_pid_1_every_exit_status_is_right_and_no_zombie_stays(project):
    tasks = [f'[tasks.t{n}]\ncommand = "(sleep 0.01 &); exit {n}"' for n in range(100)]
    project.config("[defaults]\nat_start = true\n" + "\n".join(tasks))
    outer = project.start(before=[*UNSHARE, "--pid", "--fork", "--mount-proc", "--kill-child"])
    assert outer.events("supervisor.ready")[0]["pid"] == 1
    outer.wait_for("task.finished", 100)
    codes = {event["task"]: event["exit_code"] for event in outer.events("task.finished")}
    assert codes == {f"t{n}": n for n in range(100)}
    (init,) = psutil.Process(outer.pid).children()
    until(lambda: not init.children())
    init.terminate()
    assert outer.wait() == 0


def test_more_runs_than_open_files(project):
    tasks = [f'[tasks.t{n}]\ncommand = "echo x; exec sleep 999"' for n in range(150)]
    project.config("shutdown_timeout = 0.1\n[defaults]\nat_start = true\n" + "\n".join(tasks))
    supervisor = project.start(before=["sh", "-c", 'ulimit -n 64; exec "$@"', "sh"])
    supervisor.wait_for("task.output", 150)
    assert supervisor.stop() == 0
    assert len(supervisor.events("task.finished", status="killed")) == 150


def test_a_megabyte_without_a_newline_and_bad_bytes_leave_the_log_valid(project):
    project.config(r"""
        [defaults]
        at_start = true
        [tasks.long]
        command = "yes é | tr -d '\\n' | head -c 1048576"
        [tasks.binary]
        command = 'printf "a\377\000b\033[31m\n\r\nlast"'
    """)
    supervisor = project.start()
    supervisor.wait_for("task.finished", 2, status="ok")
    lines = {
        t: [e["line"] for e in supervisor.events("task.output", task=t)] for t in ("long", "binary")
    }
    assert "".join(lines["long"]) == "é" * 524288
    assert lines["binary"] == ["a\ufffd\0b\x1b[31m", "", "last"]
    assert project.tickd("logs", "long").stdout == "é" * 524288 + "\n"


def test_a_flood_is_bounded_on_disk_and_whole_in_the_output_file(project):
    project.config(f"""
        log_level = "warning"
        [tasks.t]
        command = "head -c 100000000 /dev/zero; echo the end; touch flooded; {HOLD}"
        at_start = true
        output = "out"
    """)
    supervisor = project.start(ready=False)
    until((project / "flooded").exists)
    (spool,) = (project / ".tickd/spool").iterdir()
    until(lambda: spool.stat().st_blocks * 512 < 10 * 2**20)
    project.open_gate()
    project.wait_for_record("t", status="ok")
    assert (project / "out").stat().st_size == 100_000_008
    kept = project.tickd("logs", "t").stdout
    assert kept.startswith("[tickd: earlier output was dropped]") and kept.endswith("the end\n")
    assert supervisor.stop() == 0


@pytest.mark.parametrize(
    ("folder_mode", "file_mode"), [(None, 0o600), (0o755, 0o600), (0o2770, 0o660)]
)
def test_state_files_are_private_unless_the_folder_is_for_a_group(project, folder_mode, file_mode):
    if folder_mode:
        (project / ".tickd").mkdir()
        (project / ".tickd").chmod(folder_mode)
    project.config(f'[tasks.t]\ncommand = "{HOLD}"\nat_start = true')
    project.start(umask=0o022).wait_for("task.started")
    project.tickd("pause")
    files = [path for path in (project / ".tickd").rglob("*") if not path.is_dir()]
    assert {".db", ".db-wal", ".out", ".sock"} <= {path.suffix for path in files}
    assert {stat.S_IMODE(path.stat().st_mode) for path in files} == {file_mode}


def test_text_reaches_a_run_in_an_ascii_locale(project):
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert output_of(project, 'command = "echo é $A"\nenv = { A = "ü" }', env=locale) == "é ü\n"
