import pytest
from psycopg.pq import Conninfo

from tickd.model.text import redact
from tickd.stores.postgres.address import parse_address
from tickd.stores.postgres.schema import schema_of
from tickd.stores.urls import is_postgres, normalise

LOGIN = {"user": "u", "host": "h", "dbname": "d"}


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("postgres://u:p@h:6432/d", LOGIN | {"password": "p", "port": "6432"}),
        ("POSTGRESQL://u@h/d/", LOGIN),
        ("postgresql+asyncpg://u@h/d?ssl=require", LOGIN | {"sslmode": "require"}),
        ("postgis://u@h/d?conn_max_age=600&schema=public&pgbouncer=true", LOGIN),
        ("postgresql://u:p@ss/w#rd?+:@h/d", LOGIN | {"password": "p@ss/w#rd?+:"}),
        ("postgresql://u:p%40%25@h/d", LOGIN | {"password": "p@%"}),
        ("postgresql://h/d?user=u&password=a@b+c", LOGIN | {"password": "a@b+c"}),
        ("postgresql:///d?host=/run/postgresql", {"dbname": "d", "host": "/run/postgresql"}),
        ("postgresql://%2Frun%2Fpostgresql/d", {"dbname": "d", "host": "/run/postgresql"}),
        ("postgresql://[::1]:1,b/d", {"host": "::1,b", "port": "1,", "dbname": "d"}),
        (
            "postgresql://u@/d?host=a:1&host=b:2&charset=utf8",
            LOGIN | {"host": "a,b", "port": "1,2"},
        ),
        ("postgres://u@//run/postgresql/d", LOGIN | {"host": "/run/postgresql"}),
        ("postgres://u@//cloudsql/shop:eu:db/d", LOGIN | {"host": "/cloudsql/shop:eu:db"}),
        ("postgres://u@%2Fcloudsql%2Fshop:eu:db/d", LOGIN | {"host": "/cloudsql/shop:eu:db"}),
        ("postgres://u@/d?host=/cloudsql/shop:eu:db", LOGIN | {"host": "/cloudsql/shop:eu:db"}),
        ("postgresql://", {}),
    ],
)
def test_a_url_is_read_as_apps_write_it(url, options):
    assert is_postgres(normalise(f" {url}\n", "/"))
    assert parse_address(url).options == options


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql:secret", "is written as"),
        ("postgresql://u:secret/d", "no valid host and port"),
        ("postgresql://u:secret@h:99999/d", "from 1 to 65535"),
        ("postgresql://u:secret@::1/d", "no valid host and port"),
        ("postgresql://u:secret@h/d?sslmod=require", 'did you mean "sslmode"'),
        ("postgresql://u:secret@h/d?colour=red", 'unknown option "colour"'),
        ("postgresql://u:1?secret=x@h/d", "as %3F"),
        ("postgresql://u:secret@h/d?sslmode=yes", "one of disable"),
        ("postgresql://u:a?secret=x@h/d", "no valid host"),
        ("postgresql://h/d&password=secret", 'options go after a "?"'),
        ("postgresql://u:secret@h/d?sslrootcert=ca.pem", "absolute path"),
        ("postgresql://u:secret%00@h/d", "%00"),
        ("host=h password=secret", "is not a store"),
        ("jdbc:postgresql://h/d?password=secret", "is not a store"),
    ],
)
def test_a_wrong_url_is_explained_without_its_password(url, words):
    with pytest.raises(ValueError) as error:
        normalise(url, "/")
    assert words in str(error.value) and "secret" not in str(error.value)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://u:secret@h/d",
        "postgresql://u:a@secret/#@h/d",
        "postgresql://h/d?password=a@secret",
        "postgresql://h/d?sslpassword=secret",
    ],
)
def test_what_is_shown_of_a_url_has_no_password(url):
    assert "secret" not in redact(url) + repr(parse_address(url))


def test_each_option_of_the_installed_libpq_is_taken():
    for name in {option.keyword.decode() for option in Conninfo.get_defaults()} - {"replication"}:
        value = "require" if name == "sslmode" else "/x"
        assert parse_address(f"postgresql://?{name}={value}").options == {name: value}


def test_each_namespace_has_a_schema_of_its_own_that_needs_no_quotes():
    namespaces = ["tickd:production", "production", "tickd:Production", "a-b", "a_b", "ü", "é"]
    namespaces += ['"; DROP SCHEMA public; --', "x" * 199 + "a", "x" * 199 + "b"]
    schemas = list(map(schema_of, namespaces))
    assert schemas[0] == "tickd_production" and len(set(schemas)) == len(schemas)
    assert all(name.isidentifier() and name.isascii() and len(name) <= 63 for name in schemas)
