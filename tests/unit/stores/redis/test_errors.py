import pytest
from redis.exceptions import NoPermissionError, ResponseError

from tickd.model.errors import StoreRefused
from tickd.stores.redis.errors import explained


@pytest.mark.parametrize(
    "error",
    [
        NoPermissionError("this user has no permissions to access one of the keys"),
        NoPermissionError("No permissions to access a key"),
        ResponseError("NOPERM No permissions to access a key"),
    ],
)
def test_a_forbidden_key_is_no_outage_however_the_server_words_it(error):
    ours = explained(error, "redis://host", [])
    assert isinstance(ours, StoreRefused) and "ACL" in str(ours)
