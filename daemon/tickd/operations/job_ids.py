"""A job's id from its first few characters."""

import re
from collections.abc import Callable, Mapping

from tickd.model.errors import TickdError
from tickd.model.ids import ID_LENGTH
from tickd.stores.contract import Store

_CONSIDERED = 1000


def completed_id(
    stores: Mapping[str, Store], typed: str, counts: Callable[[Store, str], bool]
) -> str | None:
    """The one id that starts so and `counts`. Raises if there are several."""
    prefix = typed.strip().lower()
    if len(prefix) > ID_LENGTH or not re.fullmatch(r"[0-9a-f]+", prefix):
        return None
    is_whole = len(prefix) == ID_LENGTH  # A search would read every id, and find no other.
    found: list[str] = []
    for store in stores.values():
        ids = [prefix] if is_whole else store.lookup.ids_starting(prefix, _CONSIDERED)
        found += [job_id for job_id in ids if counts(store, job_id)]
        if len(found) > 1 or len(ids) == _CONSIDERED:
            examples = " and ".join((found if len(found) > 1 else ids)[:2])
            raise TickdError(f'several ids start with "{prefix}", such as {examples}; give more')
    return found[0] if found else None
