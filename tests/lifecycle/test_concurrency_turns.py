"""A job's `concurrency`, shared by several pools."""

from support.waiting import until

APP = """
@job(concurrency=1)
def call(mark):
    os.mkdir("busy"); note("ran", mark); hold(); os.rmdir("busy")
@job(queue="urgent")
def passer(): note("passed")
"""
POOLS = '[workers.default]\nsleep = 600\n[workers.urgent]\nqueues = ["urgent"]\nsleep = 600\n'


def behind_a_busy_pool(project, store_url):
    """One job runs, an urgent one waits for its place, and twenty later ones after that."""
    project.app(APP, f'store = "{store_url}"\n{POOLS}')
    supervisor = project.start()
    until(lambda: [w["state"] for w in project.json("status")["workers"]] == ["idle"] * 2)
    project.dispatch("call.dispatch('first')")
    project.wait_for_lines("ran")
    project.dispatch("call.options(queue='urgent').dispatch('urgent'); passer.dispatch()")
    project.wait_for_lines("passed")
    project.dispatch("call.dispatch_many([('later',)] * 20)")
    return supervisor


def test_the_longest_waiter_goes_next(project, store_url):
    supervisor = behind_a_busy_pool(project, store_url)
    project.open_gate()
    supervisor.wait_for("job.processed", 23)
    assert project.lines("ran") == ["first", "urgent", *["later"] * 20]


def test_a_paused_queue_does_not_keep_the_place(project, store_url):
    supervisor = behind_a_busy_pool(project, store_url)
    project.tickd("pause", "--queue", "urgent")
    until(lambda: "paused" in [w["state"] for w in project.json("status")["workers"]])
    project.open_gate()
    supervisor.wait_for("job.processed", 22)
    project.tickd("resume", "--queue", "urgent")
    supervisor.wait_for("job.processed", 23)
    assert project.lines("ran") == ["first", *["later"] * 20, "urgent"]
