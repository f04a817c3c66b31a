import os

import pytest

from support.machine import needs_root
from tickd.config.load import load_files
from tickd.model.config import Source

CRONTAB = "# nightly\nA = 1\n30 2 * * *\tbackup --all # not a comment\n@hourly sync\n"


def tasks(load, text, **options):
    return load(text, "crontab", **options).tasks


@pytest.mark.parametrize(
    "saved",
    [
        CRONTAB.replace("\n", "\r\n").encode(),
        CRONTAB.encode("utf-8-sig"),
        CRONTAB.encode("utf-16"),
        CRONTAB.rstrip().encode(),
        CRONTAB.replace("\n", "  \n\n ").encode(),
        CRONTAB.replace("nightly", "n\xe4chtlich").encode("latin-1"),
    ],
)
def test_a_crontab_reads_the_same_however_it_was_saved(load, saved):
    clean = tasks(load, CRONTAB)
    assert [str(task.action) for task in clean] == ["backup --all # not a comment", "sync"]
    assert tasks(load, saved) == clean


def test_variables_apply_to_the_lines_after_them_as_written(load):
    first, second = tasks(load, "A=1\n* * * * * a\nA = ' 2 '\nB=$A\n* * * * * b=c")
    assert (dict(first.env), dict(second.env)) == ({"A": "1"}, {"A": " 2 ", "B": "$A"})


def test_crons_own_variables(load):
    text = 'SHELL=/bin/bash\nCRON_TZ=Asia/Tokyo\nMAILTO=a@b.c, root\n@daily a\nMAILTO=""\n@reboot b'
    mailed, silent = tasks(load, text)
    assert (mailed.shell, mailed.timezone, mailed.cwd) == ("/bin/bash", "Asia/Tokyo", "~")
    assert (mailed.hooks.mail_to, mailed.hooks.mail_on) == (("a@b.c", "root"), "output")
    assert (silent.hooks.mail_to, silent.at_boot, silent.cron) == ((), True, "")


@pytest.mark.parametrize(
    ("written", "command", "stdin"),
    [
        ('date "+%H:%M"', 'date "+', 'H:\nM"\n'),
        (r"date +\%H \n", r"date +%H \n", ""),
        (r"cat%a\%b%", "cat", "a%b\n"),
    ],
)
def test_a_percent_sign_has_crons_meaning_and_a_warning(load, written, command, stdin):
    config = load(f"* * * * * {written}", "crontab")
    assert (str(config.tasks[0].action), config.tasks[0].stdin) == (command, stdin)
    assert [problem.warning for problem in config.problems] == [True] * bool(stdin)


def test_a_system_crontab_has_a_user_column(load):
    found = tasks(load, "1 2 * * * www-data a b\n@daily root c", system=True)
    assert [(task.user, str(task.action)) for task in found] == [("www-data", "a b"), ("root", "c")]


def test_a_name_depends_on_its_own_line_alone(load):
    line = "0 3 * * * cd /srv && /usr/bin/backup.sh\n"
    (alone,) = tasks(load, line)
    names = [task.name for task in tasks(load, "@daily other\n" + line + line)]
    assert alone.name.startswith("crontab:backup.sh-")
    assert names[1:] == [alone.name, f"{alone.name}-2"]


def test_every_wrong_line_is_named(errors):
    text = "0 0 0 * * a\n* * * * *\n*/5 * * * * * a\n@sometimes a\n0 0 31 2 * a"
    lines = errors(text, "crontab").splitlines()
    assert [line.split(": ")[0] for line in lines] == [f"crontab:{n}" for n in range(1, 6)]
    assert "1-31" in lines[0] and "`every`" in lines[2]
    assert "user" in errors("* * * * * /bin/true x", "crontab", system=True)


def test_a_folder_passes_over_leftovers_and_a_bad_file_spoils_no_other(load, tmp_path):
    (tmp_path / "cron.d").mkdir(0o755)
    for name in ("good", "good~", "good.dpkg-old", ".hidden", "bad"):
        (tmp_path / "cron.d" / name).write_text("nonsense" if name == "bad" else "@daily root x")
        (tmp_path / "cron.d" / name).chmod(0o644)
    config = load('system_crontabs = ["cron.d"]')
    assert [task.name.split(":")[0] for task in config.tasks] == ["good"]
    assert [(p.place, p.warning) for p in config.problems] == [("cron.d/bad:1", False)]


def test_a_command_pasted_from_a_web_page_gets_a_warning(load):
    (problem,) = load("@daily rm\u00a0old", "crontab").problems
    assert problem.warning and "non-breaking space" in problem.message


def test_wrappers_do_not_name_a_line_and_cronies_n_mails_only_failures(load):
    (task,) = tasks(load, "MAILTO=a\n@daily -n A=1 nice -n 5 flock -n /tmp/a.lock /bin/sync")
    assert task.name.startswith("crontab:sync-") and task.hooks.mail_on == "failure"
    assert str(task.action).startswith("A=1 nice")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("export A=1", 'without "export"'),
        ('[tasks.a]\ncommand = "ls"', "must end in .toml"),
        ("from tickd import schedule", 'its key "app"'),
    ],
)
def test_what_is_not_crontab_syntax_is_told_apart(errors, text, said):
    assert said in errors(text, "tickd.toml.txt")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0 * * * * sat-sync --all", ""),
        ("0 * * * * 7z a b", ""),
        ("2FA=on\n@daily a", ""),
        ("MAILTO=a@b.c d@e.f; Ops <g@h.i> # the team\n@daily a", ""),
        ("0 0 9 * * 1-5 a", "six time fields"),
        ("0 22-2 * * * a", 'hour "22-2" wraps'),
        ("0 0 * * FRI-MON a", 'day of week "fri-mon" wraps'),
        (r"@daily find -exec a \\;", "Debian's cron makes one"),
        ("MAILTO=@\n@daily a", "left out"),
        ("CRON_TZ=Berlin\n@daily a", "Europe/Berlin"),
        ("CRON_TZ=JST-9\n@daily a", "Debian's cron ignores"),
        ("RANDOM_DELAY=soon\n@daily a", "must be minutes"),
        ("LOGNAME=x\n@daily a", "no effect"),
        ("@daily %\n@daily a", "does nothing"),
        (b"A=\xe4\n@daily a", "not UTF-8"),
    ],
)
def test_what_cron_runs_is_never_refused(load, text, said):
    config = load(text, "crontab")
    assert len(config.tasks) == 1
    assert [(p.warning, said in p.message) for p in config.problems] == [(True, True)] * bool(said)


def test_cronies_extensions(load):
    text = """
        MAILTO=cron-$USER@${SITE}, b@c.d e@f.g
        MAILFROM=$LOGNAME@example.com
        SITE=example.org
        RANDOM_DELAY=30
        @daily ann -n\ta
        RANDOM_DELAY=0
        @daily sun b
    """
    ann, sun = tasks(load, text, system=True)
    assert ann.hooks.mail_to == ("cron-ann@example.org", "b@c.d", "e@f.g")
    assert (str(ann.action), ann.hooks.mail_on, ann.jitter) == ("a", "failure", 1800)
    assert (sun.hooks.mail_from, sun.hooks.mail_on, sun.jitter) == ("sun@example.com", "output", 0)


def test_names_are_those_of_the_first_release_and_each_line_has_its_own_lock(load, tmp_path):
    load("0 3 * * * /usr/bin/backup.sh\n0 4 * * * /usr/bin/backup.sh", "crontab")
    first, second = load('crontabs = ["crontab"]\n[defaults]\noverlap = "skip"').tasks
    assert first.name == "crontab:backup.sh-4a4212"
    assert first.lock_name != second.lock_name


@needs_root
@pytest.mark.parametrize("included", [False, True])
def test_root_passes_over_what_another_user_could_have_written(load, tmp_path, included):
    (folder := tmp_path / "cron.d").mkdir(0o755)
    for name, mode in {"good": 0o644, "group": 0o664, "world": 0o646, "owned": 0o644}.items():
        (folder / name).write_text("@daily root x")
        (folder / name).chmod(mode)
    (folder / "link").symlink_to("good")
    for name in ("owned", "link"):
        os.lchown(folder / name, 65534, 0)
    config = load('system_crontabs = ["cron.d"]') if included else load_files(Source(str(folder)))
    assert [task.name.split(":")[0] for task in config.tasks] == ["good"]
    passed_over = [p.place for p in config.problems if p.warning and "mend it" in p.message]
    assert passed_over == [f"cron.d/{name}" for name in ("group", "link", "owned", "world")]
