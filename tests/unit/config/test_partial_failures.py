"""One part that fails must neither hide nor stop the others."""

import pytest


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("pg_dump app | gzip > app.gz", True),
        ("cd /srv && mysqldump app 2>&1 | xz > app.xz", True),
        ("set -o pipefail; pg_dump app | gzip > app.gz", False),
        ("pg_dump app > app.sql || echo failed", False),
        ("tar cf a.tar a; ls | wc -l", False),
    ],
)
def test_a_pipeline_that_would_hide_a_failed_backup_gets_a_warning(load, line, warns):
    problems = load(f'[tasks.t]\ncommand = "{line}"').problems
    assert ["pipefail" in problem.message for problem in problems] == [True] * warns


def test_the_valid_lines_of_a_crontab_that_was_never_valid_run(load, tmp_path):
    (tmp_path / "crontab").write_text("99 * * * * bad\n@daily good\n")
    config = load('crontabs = ["crontab"]')
    assert [str(task.action) for task in config.tasks] == ["good"]
    assert [(problem.place, problem.warning) for problem in config.problems] == [
        ("crontab:1: cron", False)
    ]
