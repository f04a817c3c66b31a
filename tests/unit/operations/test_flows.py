import pytest

from tickd.operations import flows, jobs

APP = "@job\ndef a(n: int): ...\n@job\ndef b(): ..."


@pytest.mark.parametrize("chains", [1, 99, 100, 350])
def test_only_outermost_flows_are_listed_however_many_are_inside(project, installation, chains):
    project.app(APP)
    project.dispatch(
        "chain(a.bind(0), b.bind()).dispatch()",
        f"batch([chain(b.bind(), b.bind()) for _ in range({chains})]).dispatch()",
        "batch([a.bind(1), a.bind(2)]).dispatch()",
    )
    listed = flows.newest(installation, 0, 50)
    assert [(each.status.job, each.status.total, each.name) for each in listed] == [
        *(("batch", 2, "app.a"), ("batch", chains, "app.b"), ("chain", 2, "app.a"))
    ]
    assert flows.newest(installation, 1, 1) == listed[1:2]


@pytest.mark.parametrize("flow", ["batch(calls)", "chain(*calls)"])
def test_members_come_in_pages(project, installation, flow):
    project.app(APP)
    project.dispatch("calls = [a.bind(n) for n in range(600)]", f"{flow}.dispatch()")
    known = jobs.shown(installation, flows.newest(installation, 0, 1)[0].id)
    pages = [flows.members(known.store, known.flow, skip, 3) for skip in (0, 499, 598)]
    assert [[int(each.arguments) for each in page] for page in pages] == [
        *([0, 1, 2], [499, 500, 501], [598, 599])
    ]
