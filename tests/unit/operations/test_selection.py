import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickd.model.error_patterns import error_pattern
from tickd.operations.selection import Selection

PAYLOAD = b'{"v":1,"job":"shop.Send","args":["Ann"],"kwargs":{"order":7},"timeout":30}'
TEXT = st.text('aB1 .@/:"\\\n\t\x1b=éİ注', max_size=20)


@pytest.mark.parametrize(
    ("search", "matches"),
    [
        *[(words, True) for words in ("send", "ANN", '"ann" order=7', "refused ann", " ")],
        *[(words, False) for words in ("timeout", "kwargs", "ann bob", "order=8")],
    ],
)
def test_a_search_looks_at_what_the_operator_sees(search, matches):
    assert Selection(search=search).matches(PAYLOAD, "OSError: Refused") == matches


@given(TEXT, TEXT, TEXT)
def test_the_stores_words_never_leave_out_a_job_that_matches(argument, error, search):
    payload = msgspec.json.encode({"v": 1, "job": "app.é", "args": [argument]})
    for selection in (
        Selection(job="app.é", error=error_pattern(error)),
        Selection(search=search[:2]),
        Selection(search=argument),
    ):
        if selection.matches(payload, error):
            stored = (payload + error.encode()).lower()
            assert all(word.encode() in stored for word in selection.store_words())


def test_jobs_that_cannot_be_read_can_be_selected_by_the_name_that_they_are_shown_under():
    selection = Selection(job="(unreadable)")
    assert selection.matches(b"\xff") and selection.store_words() == []
