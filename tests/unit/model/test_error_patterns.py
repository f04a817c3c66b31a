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


@pytest.mark.parametrize(
    ("form", "one", "other"),
    [
        ("KeyError: '{}'", "address1", "sha256"),
        ("KeyError: '{}'", "address1", "address2"),
        ("KeyError: '{}'", "line_1", "line_2"),
        ("KeyError: '{}'", "addressLine1", "addressLine2"),
        ("LookupError: no {} here", "order-4711", "invoice-4711"),
        ("LookupError: no such {}", "cus_9s6XKz4NRiz8", "sub_9s6XKz4NRiz8"),
        ("ImportError: No module named '{}'", "boto3", "psycopg2"),
        ("UnicodeDecodeError: '{}' codec can't decode", "utf-8", "utf-16"),
        ("TypeError: cannot cast {}", "int32", "int64"),
        ("OSError: no route for {}", "IPv4", "IPv6"),
        ("UndefinedColumn: column {} does not exist", "t1.price", "t1.vat"),
        ("OSError: cannot reach {}", "db.example.com:5432", "cache.example.com:6379"),
        ("OSError: cannot reach https://{}.example.com/a", "s3", "ec2"),
        ("OSError: no file /srv/2030/{}", "key.pem", "rates.csv"),
        ("ApiError: code {}", "1062", "1213"),
        ("ValidationError: 1 validation error for Order\n{}\n  Field required", "vat", "city"),
        ("ConnectionError: " + "a long way round " * 60 + "{}", "refused", "certificate"),
    ],
)
def test_errors_that_differ_in_a_meaningful_word_are_told_apart(form, one, other):
    assert error_pattern(form.format(one)) != error_pattern(form.format(other))


@pytest.mark.parametrize(
    "words",
    [
        ("7", "-12.50", "$4711", "#12", "95%", "2030-01-31T09:00:00Z", "10.0.0.1:5432", "250ms"),
        ("ab1c2b7e-abcd-4f7e-beef-2f6f1c0d9e11", "deadbe1f", "0x7f3a2c", "k3j9x2", "ann@a.example"),
        ("order-7", "order-4711", "order-2030-17", "order-9f1c2b7e-0d4a-4f7e-8a55-2f6f1c0d9e11"),
        ("cus_9s6XKzkNRiz8i3", "cus_NffrFeU7NVbxQp", "cus_4711"),
        ("/tmp/tmpab3xk_9z", "/srv/uploads/17/scan2.pdf", "INV20300017"),
    ],
)
def test_ids_amounts_and_addresses_make_no_group_of_their_own(words):
    assert len({error_pattern(f"LookupError: {word} is not there") for word in words}) == 1
