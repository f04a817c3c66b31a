"""Promise 8 where a program, as Node.js does, makes its pipe non-blocking for all who share it."""

import sys

import pytest

KEYS = 'output = "out"\nat_start = true'


def test_a_burst_fits_the_pipe_of_a_run_that_does_not_wait(project):
    burst = "import os; os.set_blocking(1, False); os.write(1, bytes(999).join([b'x'] * 900))"
    project.config(f"""[tasks.t]\ncommand = ["{sys.executable}", "-c", "{burst}"]\n{KEYS}""")
    project.start().wait_for("task.finished", status="ok")
    assert (project / "out").read_bytes() == bytes(999).join([b"x"] * 900)


@pytest.mark.parametrize("kind", ["call", "job"])
def test_the_apps_prints_still_wait_at_a_full_pipe(project, kind):
    app = f"""
        import os
        @job
        def talk():
            os.set_blocking(1, False)
            print("\\n".join(f"{{number:0999}}" for number in range(5000)))
        schedule.{kind}(talk).at_start()
    """
    project.app(app, "[workers.default]")
    supervisor = project.start()
    supervisor.wait_for("task.finished" if kind == "call" else "job.processed")
    events = supervisor.events("task.output" if kind == "call" else "worker.output")
    assert [int(event["line"]) for event in events] == list(range(5000))
