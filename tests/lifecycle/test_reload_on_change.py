"""`tickd run --reload`."""

from support.waiting import passes

APP = "import words\n@job\ndef say(): note('ran', words.WORD)"


def test_an_edit_restarts_and_a_broken_one_is_waited_out(project):
    project.env.pop("PYTHONDONTWRITEBYTECODE", None)
    project.write("words/__init__.py", "WORD = 'one'")
    project.app(APP, "[workers.default]")
    supervisor = project.start("run", "--reload")
    project.write("words/__init__.py", "WORD = 'two'")
    supervisor.wait_for("worker.started", 2)
    project.dispatch("say.dispatch()")
    assert project.wait_for_lines("ran") == ["two"]

    project.write("words/__init__.py", "WORD = ")
    assert "SyntaxError" in supervisor.wait_for("supervisor.restart_failed")["error"]
    project.write("words/__init__.py", "WORD = 'six'")
    supervisor.wait_for("worker.started", 3)
    project.dispatch("say.dispatch()")
    assert project.wait_for_lines("ran", 2)[1] == "six"

    project.write("venv/pyvenv.cfg", "")
    for other in ("notes.txt", "venv/lib/module.py", ".git/hook.py"):
        project.write(other, "")
    passes(1.5)
    assert len(supervisor.events("supervisor.restarting")) == 3
