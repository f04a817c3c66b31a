import pytest

from tickd.model.error_patterns import error_pattern


@pytest.mark.parametrize(
    ("error", "pattern"),
    [
        ("KeyError: 'vat'", "KeyError: 'vat'"),
        ("Http404: order 404 is not there.", "Http404: order … is not there."),
        ("ValueError: bad address <ann@example.com>\nmore", "ValueError: bad address <…>"),
        ("Missing: 9f1c2b7e-0d4a-4f7e-8a55-2f6f1c0d9e11.", "Missing: …."),
        ("OSError: [Errno 28] cannot write '/tmp/a1'", "OSError: [Errno 28] cannot write '…'"),
        (
            "HTTPError: 503 Server Error for url: https://pay.example.com/a?b=c",
            "HTTPError: 503 Server Error for url: https://pay.example.com/…",
        ),
        ("ApiError: status 429 after 1.25s", "ApiError: status 429 after …"),
        ("3 workers died holding this job", "… workers died holding this job"),
        ("E: a\r\tb \x00", "E: a b …"),
        ("ValueError: 用户123不存在", "ValueError: 用户…不存在"),
        ("1 worker died (crash: exited with 9)", "… worker died (crash: exited with 9)"),
        ("", "…"),
    ],
)
def test_what_differs_from_job_to_job_is_left_out(error, pattern):
    assert error_pattern(error) == pattern


def test_long_errors_that_differ_only_in_a_number_are_cut_alike():
    assert error_pattern(f"E: 7 {'word ' * 300}") == error_pattern(f"E: 12345 {'word ' * 300}")
