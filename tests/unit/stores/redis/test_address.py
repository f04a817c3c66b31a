import ssl

import pytest

from tickd.stores.redis.address import parse_address


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://h?socket_timeout=5&protocol=3", ("single", [("h", 6379)], "", 0, {})),
        ("redis://host", ("single", [("host", 6379)], "", 0, {})),
        (
            "redis://u:p%40ss@[::1]:7000/3",
            ("single", [("::1", 7000)], "", 3, {"username": "u", "password": "p@ss"}),
        ),
        ("redis://:a/b+c@host", ("single", [("host", 6379)], "", 0, {"password": "a/b+c"})),
        (
            "unix:///run/r.sock?db=2&password=x+y",
            ("unix", [], "/run/r.sock", 2, {"password": "x+y"}),
        ),
        ("redis+sentinel://a,b:1/main/4", ("sentinel", [("a", 26379), ("b", 1)], "main", 4, {})),
        ("unix:///run/redis@main/r.sock", ("unix", [], "/run/redis@main/r.sock", 0, {})),
        ("unix:///run/env=prod/r.sock", ("unix", [], "/run/env=prod/r.sock", 0, {})),
        ("rediss+cluster://a:1,b:2", ("cluster", [("a", 1), ("b", 2)], "", 0, {})),
    ],
)
def test_urls(url, expected):
    address = parse_address(url)
    assert (*address[:4], address.login) == expected


def test_tls_options_as_redis_py_and_celery_have_them():
    query = "ssl_cert_reqs=CERT_REQUIRED&ssl_exclude_verify_flags=[VERIFY_X509_STRICT]"
    assert parse_address(f"rediss://host?{query}").tls == {
        "ssl_cert_reqs": "required",
        "ssl_check_hostname": True,
        "ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT],
    }


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("redis:/:s3cret@host", "starts with"),
        ("redis://s3cret@host", "after a colon"),
        ("redis://:s3cret@", "no valid host"),
        ("redis://user:s3cret", "port"),
        ("redis://:s3?cret@host", "%3F"),
        ("redis://host/zero", "database"),
        ("redis://a,b", "several hosts"),
        ("redis://host?ssl_ca_certs=x", "rediss"),
        ("redis+sentinel://a", "master's name"),
        ("redis://host?timeout=5;password=s3cret", "between options"),
        ("redis+cluster://a:1,b:2,password=s3cret", 'after a "\\?"'),
        ("redis+sentinel://:s3cret@a:1,:s3cret@b:2/main", "password once"),
        ("redis://fd00::1", "brackets"),
        ("redis://host?ssl=true", "rediss"),
        ("rediss://host?ssl_ca_certs=ca.pem", "absolute path"),
        ("rediss://host?ssl_check_hostname=off", "true or false"),
        ("rediss://host?ssl_exclude_verify_flags=s3cret", "ssl.VerifyFlags"),
    ],
)
def test_a_wrong_url_is_explained_without_its_password(url, message):
    with pytest.raises(ValueError, match=message) as error:
        parse_address(url)
    assert "cret" not in str(error.value)
