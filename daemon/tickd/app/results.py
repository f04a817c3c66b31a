"""Stored results, as the values that their jobs returned."""

from typing import Any

import msgspec

from tickd.app.registry import registry
from tickd.flows.rules import OF_A_BATCH
from tickd.flows.state import read_parts
from tickd.model.errors import JobCancelled, JobError
from tickd.model.flow import RESULT
from tickd.model.job import Result
from tickd.stores.contract import Flows

_PAGE = 1000
_decode = msgspec.json.Decoder(Result).decode


def value_of(stored: bytes, flows: Flows, job_name: str = "") -> Any:
    """Decode a stored result: to its annotated type, if this process has imported the job."""
    result = _decode(stored)
    if result.error:
        raise (JobCancelled if result.state == "cancelled" else JobError)(result.error)
    if result.state == OF_A_BATCH:
        return results_of_batch(flows, msgspec.json.decode(result.value))
    job = registry.get(job_name or result.job)
    is_typed = job and result.value != msgspec.Raw(b"null")  # An `@around` may leave none.
    decode = job._signature().result.decode if job and is_typed else msgspec.json.decode
    return decode(result.value)


def results_of_batch(flows: Flows, batch: str) -> list[Any]:
    """The results come in the members' order, since their ids sort that way."""
    return [value_of(stored, flows) for _, stored in read_parts(flows, batch, RESULT, _PAGE)]
