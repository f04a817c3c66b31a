"""Promise 10, through each library that `connection` takes."""

import asyncio
import inspect
import sqlite3
from contextlib import AsyncExitStack, ExitStack

import psycopg
import pytest
import sqlalchemy
from sqlalchemy import orm
from sqlalchemy.ext import asyncio as sqlalchemy_async

import tickd
from support.one_place import step_once
from support.waiting import until
from tickd import ConfigError, StoreError, job, testing
from tickd.app.connection import connections
from tickd.model.job import Outcome
from tickd.stores.urls import open_store

KINDS = [
    *("psycopg", "psycopg async", "Connection psycopg", "Session psycopg2", "scoped psycopg"),
    *("AsyncConnection psycopg", "AsyncSession asyncpg"),
]


@job
def work(text: str) -> None: ...


@pytest.fixture
def store(database):
    tickd.configure(store=database.url, namespace="tickd:test")
    yield (store := connections.destination(""))
    store.close()
    connections.reset()


def waiting(store):
    return [job.id for job in store.lookup.listed("ready")]


async def done(value):
    return await value if inspect.isawaitable(value) else value


async def open_connection(kind, url, stack):
    name, _, driver = kind.partition(" ")
    if name == "psycopg":
        connect = (psycopg.AsyncConnection if driver else psycopg.Connection).connect
        made = await done(connect(url, row_factory=psycopg.rows.dict_row))
    else:
        url, is_async = url.replace(":", f"+{driver}:", 1), name.startswith("Async")
        engine = (sqlalchemy_async.create_async_engine if is_async else sqlalchemy.create_engine)(
            url
        )
        stack.push_async_callback(lambda: done(engine.dispose()))
        if name.endswith("Connection"):
            made = await done(engine.connect())
        elif name == "scoped":
            made = orm.scoped_session(orm.sessionmaker(engine))
        else:
            made = (sqlalchemy_async.AsyncSession if is_async else orm.Session)(engine)
    stack.push_async_callback(lambda: done(made.close()))
    return made


class App:
    """One way to say each thing, whatever the library."""

    def __init__(self, kind, connection):
        self.connection, self._is_async = connection, "async" in kind.lower()
        self._sql = str if kind.startswith("psycopg") else sqlalchemy.text

    async def dispatch(self, *texts, **options):
        bound = work.options(connection=self.connection, **options)
        send = bound.adispatch_many if self._is_async else bound.dispatch_many
        return await done(send([(text,) for text in texts]))

    async def execute(self, sql):
        await done(self.connection.execute(self._sql(sql)))

    async def commit(self):
        await done(self.connection.commit())

    async def rollback(self):
        await done(self.connection.rollback())


def play(scene, kind, url):
    async def main():
        async with AsyncExitStack() as stack:
            await scene(App(kind, await open_connection(kind, url, stack)))

    asyncio.run(main())


@pytest.mark.parametrize("kind", KINDS)
def test_a_job_exists_if_and_only_if_its_transaction_commits(store, database, kind):
    async def scene(app):
        await app.dispatch("rolled back, as the transaction's first statement")
        assert waiting(store) == []
        await app.rollback()
        kept = await app.dispatch("100% :kept", "'\\\0{} 日本")
        await app.execute("SAVEPOINT here")
        await app.dispatch("rolled back to the savepoint")
        await app.execute("ROLLBACK TO here")
        kept += await app.dispatch("k", "k", unique=True)
        kept += await app.dispatch("k", unique=True)
        assert waiting(store) == []
        await app.commit()
        assert [handle.duplicate for handle in kept] == [False, False, False, True, True]
        assert waiting(store) == list(dict.fromkeys(handle.id for handle in kept))
        assert kept[1].status().state == "ready"
        assert "日本".encode() in store.lookup.find(kept[1].id).payload

    play(scene, kind, database.url)


@pytest.mark.parametrize("kind", ["psycopg", "AsyncSession asyncpg"])
def test_another_database_is_refused_and_its_transaction_goes_on(store, postgres_server, kind):
    async def scene(app):
        with pytest.raises(
            ConfigError, match=f'^connection: it leads to the database "{other.name}"'
        ):
            await app.dispatch("x")
        await app.execute("SELECT 1")

    other = postgres_server.new_database()
    tickd.configure(store=other.url, namespace="tickd:test")  # So it has the same schema.
    work.dispatch("x")
    connections.destination("").close()
    connections._open[""] = store
    play(scene, kind, other.url)
    postgres_server.drop(other)


def test_a_database_of_the_same_name_on_another_server_is_refused(store, database, own_database):
    if database.name != own_database.name:
        own_database.server.admin(f"ALTER DATABASE {own_database.name} RENAME TO {database.name}")
    url = database.url_for("app", port=own_database.server.port)
    with psycopg.connect(url) as db, pytest.raises(ConfigError, match="another server"):
        work.options(connection=db).dispatch("x")


@pytest.mark.parametrize("kind", ["psycopg", "Session psycopg2", "AsyncSession asyncpg"])
def test_a_failed_dispatch_is_one_line_without_the_arguments(store, database, kind):
    async def scene(app):
        await app.execute("SET TRANSACTION READ ONLY")
        with pytest.raises(StoreError, match=r"^[^\n\[]*transaction or the server is read-only$"):
            await app.dispatch("secret", "secret too")
        with pytest.raises(StoreError, match=r"^[^\n\[]*transaction is aborted[^\n\[]*$"):
            await app.dispatch("secret")
        await app.rollback()

    play(scene, kind, database.url)
    assert waiting(store) == []


@pytest.mark.parametrize(("stored_as", "spoken"), [("LATIN1", "UTF8"), ("UTF8", "SQL_ASCII")])
def test_names_survive_any_encoding(postgres_server, stored_as, spoken):
    database = postgres_server.new_database(f"ENCODING '{stored_as}' TEMPLATE template0")
    store = open_store(database.url, "tickd:test")
    tickd.configure(store=database.url, namespace="tickd:test")
    with database.connect(client_encoding=spoken) as db:
        handle = work.options(connection=db, queue="é отчёт", unique=True).dispatch("x")
    claim = step_once(store.jobs, "w", None, ["é отчёт"])
    assert (claim.id, claim.queue) == (handle.id, "é отчёт")
    connections.reset()
    postgres_server.drop(database)


def test_an_open_transaction_holds_up_no_worker_and_keeps_its_settings(store, database):
    settings = "SELECT name, setting FROM pg_settings WHERE name NOT LIKE 'plpgsql%'"
    work.options(unique=True).dispatch("k")
    with database.connect() as db:
        before = db.execute(settings).fetchall()
        work.options(unique=True, connection=db).dispatch_many([("k",), ("l",)])
        claim = step_once(store.jobs, "w", None, ["default"])
        assert store.jobs.settle("w", [Outcome(claim, "done")])
        store.tidy()
        assert db.execute(settings).fetchall() == before


@pytest.mark.parametrize("kind", KINDS)
def test_a_dispatch_needs_no_second_connection(store, database, kind):
    async def scene(app):
        await app.execute("SELECT 1")
        database.server.admin(f"ALTER DATABASE {database.name} CONNECTION LIMIT 1")
        assert (await app.dispatch("k", unique=True))[0].duplicate
        await app.execute("SELECT 1")

    work.options(unique=True).dispatch("k")
    store.close()
    play(scene, kind, database.url)


def test_nor_when_the_transactions_have_filled_a_pooler(store, pgbouncer):
    work.dispatch("makes the schema")
    with ExitStack() as stack:
        apps = [stack.enter_context(psycopg.connect(pgbouncer.url)) for _ in range(3)]
        for db in apps:
            db.execute("SELECT 1")
        for db in apps:
            work.options(connection=db, store=pgbouncer.url, unique=True).dispatch("k")
    assert len(waiting(store)) == 2


def test_the_locks_do_not_grow_with_the_dispatches(store, database):
    with database.connect() as db:
        for number in range(300):
            own = work.options(queue=f"q{number}")
            tickd.chain(own.bind("a"), own.bind("b")).options(connection=db).dispatch()
            own.options(connection=db, unique=True).dispatch(str(number))
        assert db.execute("SELECT count(*) FROM pg_locks").fetchone()[0] < 100
    assert len(waiting(store)) == 600


def test_an_app_that_only_joins_keeps_no_connection_of_tickds(store, database):
    with database.connect() as db:
        work.options(connection=db).dispatch("x")
        until(lambda: not database.sessions())


def test_what_cannot_join_is_refused(store, database, tmp_path):
    def refusal(connection, **options):
        with pytest.raises(ConfigError) as error:
            work.options(connection=connection, **options).dispatch("x")
        return str(error.value)

    lite = sqlalchemy.create_engine("sqlite://")
    assert "not a sqlite3.Connection" in refusal(sqlite3.connect(":memory:"))
    assert "engine.begin()" in refusal(lite)
    assert "a sqlite database" in refusal(orm.Session(lite))
    assert "no single database" in refusal(orm.Session())
    assert "adispatch" in refusal(sqlalchemy_async.AsyncSession())
    with pytest.raises(ConfigError, match="use dispatch"):
        asyncio.run(work.options(connection=orm.Session(lite)).adispatch("x"))
    engine = sqlalchemy.create_engine(database.url.replace(":", "+psycopg:", 1))
    with orm.Session(engine, twophase=True) as session:
        assert "two-phase" in refusal(session)
    engine.dispose()
    with database.connect() as db:
        assert "not PostgreSQL" in refusal(db, store=f"sqlite://{tmp_path}/store.db")
        with pytest.raises(ConfigError, match="belongs to one transaction"):
            job(connection=db)(lambda: None)
    assert waiting(store) == []


def test_in_an_apps_tests_any_session_will_do():
    with testing.record() as sent:
        work.options(connection=orm.Session(sqlalchemy.create_engine("sqlite://"))).dispatch("x")
    assert [dispatch.args for dispatch in sent] == [("x",)]


def test_a_flow_commits_with_the_data(store, database):
    flow = tickd.chain(work.bind("a"), tickd.batch([work.bind("b")]))
    with psycopg.connect(database.url) as connection:
        lost = flow.options(connection=connection).dispatch()
        connection.rollback()
        kept = flow.options(connection=connection).dispatch()
        assert (kept.status().state, waiting(store)) == ("gone", [])
        assert connection.execute("SHOW synchronous_commit").fetchone() == ("on",)
        assert connection.execute("SHOW enable_seqscan").fetchone() == ("on",)
    assert (lost.status().state, kept.status().state, len(waiting(store))) == ("gone", "running", 1)

    async def dispatch():
        async with await psycopg.AsyncConnection.connect(database.url) as connection:
            return await flow.options(connection=connection).adispatch()

    assert asyncio.run(dispatch()).status().total == 2


def test_a_limited_job_whose_commit_is_late_still_gets_its_turn(store, database):
    limited = work.options(concurrency=1, key="{text}")
    limited.dispatch("same")
    claim = step_once(store.jobs, "w", None, ["default"])
    with psycopg.connect(database.url) as connection:
        late = limited.options(connection=connection).dispatch("same")
        step_once(store.jobs, "w", Outcome(claim, "done"), ["default"])
    assert step_once(store.jobs, "w", None, ["default"]).id == late.id
