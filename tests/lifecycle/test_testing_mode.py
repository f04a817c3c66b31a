"""`$TICKD_TESTING`, under an app's own test client."""

APP = """
import asyncio, fastapi, pydantic
from fastapi.testclient import TestClient
from tickd import testing

class Order(pydantic.BaseModel):
    rows: int

@around
def counted(job):
    note("around", job.headers)
    yield

@job(keep_result=True, headers={"a": 1})
async def export(order: Order) -> Order:
    current_job().progress(order.rows)
    await follow_up.adispatch()
    return order

@job
def follow_up(): note("ran")

api = fastapi.FastAPI()

@api.post("/")
async def begin(order: Order): return (await export.adispatch(order)).id

@api.get("/{job_id}")
async def look(job_id: str) -> JobStatus: return await export.find(job_id).astatus()

client = TestClient(api)
"""
REQUEST = "from app import *; job_id = client.post('/', json={'rows': 3}).json()\n"


def test_inline_runs_every_job_of_the_process(project):
    project.app(APP, None)
    source = REQUEST + "print(client.get(job_id).json()['progress'], find(job_id).result())"
    output = project.python(source, env={"TICKD_TESTING": "inline"}).stdout
    assert output == "{'done': 3.0, 'total': None, 'note': ''} rows=3\n"
    assert (project.lines("around"), project.lines("ran")) == (["{'a': 1}", "{}"], [""])


def test_record_runs_none(project):
    project.app(APP, None)
    source = REQUEST + "print(testing.dispatched()[0].args, find(job_id).cancel())\n"
    source += "print(client.get(job_id).json()['state'])"
    output = project.python(source, env={"TICKD_TESTING": "record"}).stdout
    assert (output, project.lines("around")) == ("(Order(rows=3),) True\ncancelled\n", [])


def test_another_value_is_refused_and_check_warns_of_any(project):
    project.app("@job\ndef f(): ...", "[workers.default]")
    error = project.python("import app; app.f.dispatch()", env={"TICKD_TESTING": "1"}, code=1)
    assert '$TICKD_TESTING: "1" is not one of record, inline' in error.stderr
    assert "$TICKD_TESTING" in project.json("check", env={"TICKD_TESTING": "inline"})["warnings"][0]
