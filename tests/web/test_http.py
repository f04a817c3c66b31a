"""Access, metrics and faults: what needs no browser."""

import json
import re
import signal

from prometheus_client.parser import text_string_to_metric_families

from support.dashboard import TOKEN, Dashboard
from support.project import REPOSITORY
from support.waiting import until

TASK = '[tasks.t]\ncommand = "echo ran >> ran"\nenv = { KEY = "s3cret" }\n'


def test_everything_but_healthz_needs_the_token(project):
    project.config(TASK)
    web = Dashboard(project)
    for token in ("", "wrong", TOKEN + "x", "é"):
        for path in (
            "/",
            "/tasks/t",
            *("/queues", "/jobs", "/jobs/1", "/failed", "/batches", "/stats"),
            "/metrics",
            "/static/live.js",
            "/x",
            f"/?token={TOKEN}",
        ):
            assert web.ask(path, token=token)[0] == 401
        assert web.ask("/actions/pause", {"all": 1}, token=token)[0] == 401
    assert [web.ask(path)[0] for path in ("/", "/tasks/t", "/queues", "/metrics")] == [200] * 4
    assert TOKEN not in web.log
    assert web.process.stop() == 0


def test_a_session_needs_the_csrf_token_to_act_and_cannot_be_sent_elsewhere(project):
    project.config(TASK)
    web = Dashboard(project)
    _, _, headers = web.ask("/login", {"token": TOKEN, "back": "//example.com"}, token="")
    assert headers["Location"] == "/" and "HttpOnly" in headers["Set-Cookie"]
    session = {"token": "", "Cookie": headers["Set-Cookie"].split(";")[0]}
    for form in ({}, {"csrf": "guess"}):
        assert web.ask("/actions/pause", {"all": 1} | form, **session)[0] == 403
    assert web.ask("/actions/pause?all=1", **session)[0] == 405
    assert not project.json("status", code=3)["paused"]
    csrf = re.search(r'name="csrf" value="(.+?)"', web.ask("/", **session)[1])[1]
    assert web.ask("/actions/pause", {"all": 1, "csrf": csrf}, **session)[0] == 303
    assert project.json("status", code=3)["paused"]


def test_a_generated_token_is_kept_privately_and_not_logged(project):
    project.config(TASK)
    web = Dashboard(project, token="")
    file = project / ".tickd/web-token"
    token = file.read_text().strip()
    assert file.stat().st_mode & 0o777 == 0o600 and token not in web.log
    assert [Dashboard(project, token="").ask("/", token=given)[0] for given in (token, " ")] == [
        200,
        401,
    ]


def test_a_script_can_act_and_is_told_what_is_wrong(project):
    project.config(TASK)
    web = Dashboard(project)
    assert web.ask("/actions/trigger", {"task": "t"})[0] == 409
    project.start()
    assert web.ask("/actions/trigger", {"task": "t"})[0] == 200
    project.wait_for_lines("ran")
    assert [web.ask("/actions/pause", form)[0] for form in ({}, {"task": ""}, {"task": "u"})] == [
        400,
        400,
        409,
    ]
    paths = (
        "/?page=x",
        "/?page=0",
        "/?span=1y",
        "/tasks/u",
        "/tasks/t?run=1",
        "/failed/1",
        "/?page=9",
    )
    assert [web.ask(path)[0] for path in paths] == [400, 400, 400, 404, 404, 404, 200]


def test_a_script_acts_on_all_that_match_and_never_on_all_by_a_slip(project):
    project.app("@job\ndef a(n: int): ...\n@job\ndef b(): ...")
    project.dispatch("a.dispatch_many([(11,), (12,), (21,)]); b.options(delay=600).dispatch()")
    web = Dashboard(project)
    slips = [{}, {"job": "app.a"}, {"all": "yes", "jobs": "app.a"}, {"all": "yes", "job": " "}]
    slips += [{"all": "yes", "id": "1"}, {"all": "yes", "state": "failed"}, {"all": "no"}]
    slips += [{"all": "yes", "error": "…"}]
    assert web.ask("/actions/retry", {"all": "yes", "flow": "none"})[0] == 409
    assert {web.ask("/actions/cancel", form)[0] for form in slips} == {400}
    assert web.ask("/actions/cancel", {"id": "0" * 24})[0] == 409
    answers = [
        web.ask("/actions/cancel", {"all": "yes"} | form)[1]
        for form in ({"job": "app.a", "q": "2"}, {"state": "delayed"}, {"queue": "other"})
    ]
    assert [json.loads(answer)["message"] for answer in answers] == [
        *("Cancelled 2 jobs.", "Cancelled 1 job.", "Cancelled 0 jobs.")
    ]
    assert [job["args"] for job in project.json("jobs", "list")] == [[11]]
    left = project.json("jobs", "list")[0]["id"]
    assert [web.ask(f"/{part}/{left}")[0] for part in ("jobs", "failed")] == [200, 404]
    wrong = ("/jobs?state=x", "/jobs?page=201", f"/jobs?q={'x' * 501}", "/stats?span=1y")
    assert {web.ask(path)[0] for path in wrong} == {400}
    odd = (
        "/jobs?q=%00%25_%5C%27&queue=%00",
        "/jobs?page=200",
        "/queues?charts=x",
        "/failed?page=9",
    )
    assert {web.ask(path)[0] for path in odd} == {200}


def test_an_expired_job_is_listed_where_it_is_counted(project):
    project.app("@job(expires='1ms')\ndef a(): ...")
    project.dispatch("a.dispatch()")
    page = Dashboard(project).ask("/jobs")[1]
    assert "Ready <b>1</b>" in page and "badge expired" in page


def test_healthz_is_200_only_while_a_supervisor_answers(project):
    project.config(TASK)
    web = Dashboard(project)
    assert web.ask("/healthz", token="")[0] == 503
    supervisor = project.start()
    assert web.ask("/healthz", token="")[:2] == (200, "ok\n")
    supervisor.send(signal.SIGSTOP)
    assert web.ask("/healthz", token="")[0] == 503
    supervisor.kill()
    assert web.ask("/healthz", token="")[0] == 503


def _subject(labels):
    return next(filter(None, map(labels.get, ("quantile", "task", "queue", "name"))), None)


def test_metrics_parse_and_have_all_that_the_rules_and_the_manual_name(project, store_url):
    project.env["TICKD_STORE"] = store_url
    project.app(
        "@job\ndef half(n: int): 1 / n",
        """[tasks.'a "b"']\ncommand = "true"\nat_start = true\n[workers.default]""",
    )
    project.dispatch(
        "half.dispatch_many([(0,), (1,), (2,)]); half.options(queue='idle').dispatch(1)"
    )
    project.start().wait_for("job.processed", 2)
    web = Dashboard(project)

    def scrape():
        samples = [
            s for f in text_string_to_metric_families(web.ask("/metrics")[1]) for s in f.samples
        ]
        found = {(s.name, _subject(s.labels)): s.value for s in samples}
        return found.get(("tickd_job_processed_total", "app.half")) == 2 and found

    values = until(scrape)
    assert values["tickd_task_runs_total", 'a "b"'] == values["tickd_supervisors", None] == 1
    assert values["tickd_queue_failed_total", "default"] == values["tickd_queue_depth", "idle"] == 1
    assert values["tickd_task_last_success_timestamp_seconds", 'a "b"'] > 1e9
    assert values["tickd_queue_processed_total", "default"] == 2
    assert values["tickd_job_failed_total", "app.half"] == 1
    assert values["tickd_job_run_seconds_count", "app.half"] == 3
    assert 0 < values["tickd_job_wait_seconds", "0.5"] <= values["tickd_job_wait_seconds", "0.95"]
    names = {name for name, _ in values}
    assert set(re.findall(r"tickd_\w+", (REPOSITORY / "config/alerts.yml").read_text())) <= names
    assert set(re.findall(r"tickd_\w+", (REPOSITORY / "docs/metrics.md").read_text())) == names


def test_a_store_that_is_down_gives_a_plain_message_and_no_secret_shows(project, redis_servers):
    server = redis_servers(password="s3cret")
    project.app("", f'store = "{server.url.replace("//", "//:s3cret@")}"\n{TASK}[workers.default]')
    web, paths = Dashboard(project), ("/", "/tasks/t", "/queues", "/metrics")
    pages = [web.ask(path) for path in paths]
    server.kill()
    down = [web.ask(path) for path in paths]
    assert [status for status, _, _ in down] == [200, 200, 503, 200]
    assert all("store is unavailable" in text for _, text, _ in down[:3])
    assert "tickd_store_up 0" in down[3][1]
    assert "s3cret" not in "".join(text for _, text, _ in pages + down) + web.log


def test_an_edit_shows_and_a_broken_one_keeps_the_last_good_tasks(project):
    project.config(TASK)
    web = Dashboard(project)
    project.config(TASK.replace("tasks.t", "tasks.newer"))
    until(lambda: "/tasks/newer" in web.ask("/")[1])
    project.config("broken")
    assert "/tasks/newer" in until(lambda: "invalid TOML" in (page := web.ask("/")[1]) and page)


def test_a_wrong_address_is_explained(project):
    project.config(TASK)
    assert "HOST:PORT" in project.tickd("web", "--bind", "here", code=2).stderr
    taken = f"127.0.0.1:{Dashboard(project).port}"
    (line,) = project.tickd("web", "--bind", taken, code=1).stderr.splitlines()
    assert "in use" in line


def test_a_dashboard_that_starts_under_a_broken_file_shows_what_has_run(project):
    project.config("broken")
    project.tickd("web", "--bind", "127.0.0.1:0", code=78)
    project.config('[tasks.t]\ncommand = "exit 2"\ntries = 2')
    project.tickd("test", "t", code=1)
    project.config("broken")
    web = Dashboard(project)
    assert "invalid TOML" in web.ask("/")[1]
    assert "exit code 2, 2 tries, by hand" in web.ask("/tasks/t")[1]
    assert 'tickd_task_failing{task="t"} 1' in web.ask("/metrics")[1]


def test_a_pause_shows_wherever_one_looks(project):
    project.config(TASK)
    web = Dashboard(project)
    assert web.ask("/actions/pause", {"all": "false"})[0] == 400
    assert "tickd_paused 0" in web.ask("/metrics")[1]
    web.ask("/actions/pause", {"all": "yes"})
    assert "tickd_paused 1" in web.ask("/metrics")[1]
    assert all("Paused by" in web.ask(path)[1] for path in ("/", "/tasks/t"))


def test_a_restart_renews_the_dashboard_unless_the_new_one_would_not_start(project):
    project.config(TASK)
    web = Dashboard(project)
    project.tickd("restart")
    until(lambda: web.log.count(f"The dashboard is at {web.url}") == 2)
    project.config("broken")
    project.tickd("restart")
    until(lambda: "keeps its old code" in web.log)
    assert "/tasks/t" in web.ask("/")[1]
