from pathlib import Path

from tickd.model.parameters import decode_parameters
from tickd.operations.selection import Selection


def test_the_parameters_that_a_supervisor_has_published_name_a_jobs_arguments():
    known = [decode_parameters(Path(__file__).with_name("parameters-1.json").read_bytes())]
    payload = b'{"v":1,"job":"shop.bill","args":[42,7,8],"kwargs":{"note":"x"}}'
    assert Selection(search="customer=42 more.0=8 region=eu", parameters=known).matches(payload)
    assert not Selection(search="region=us", parameters=known).matches(payload)
