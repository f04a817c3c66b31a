"""A step is finished only once what it wrote through SQLAlchemy has committed."""

import asyncio
from contextlib import suppress
from types import SimpleNamespace

import pytest
from sqlalchemy import create_engine, exc, orm, select, text
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

from tickd.app.steps import Steps
from tickd.app.write_statements import is_write


class Base(orm.DeclarativeBase): ...


class Order(Base):
    __tablename__ = "orders"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    note: orm.Mapped[str | None]


INSERT = text("INSERT INTO orders (note) VALUES ('same')")


class Attempt:
    def __init__(self):
        self._record = {}
        self.steps = Steps(dict, lambda fields: self._record.update(fields) or True, print)

    def step(self, name, function, *args):
        self.steps.run(name, function, lambda: function(*args) and None)

    @property
    def finished(self):
        return {name.removeprefix("step:") for name in self._record | self.steps.unsaved}


@pytest.fixture
def engine(database):
    Base.metadata.create_all(engine := create_engine(database.url.replace(":", "+psycopg:", 1)))
    database.sql("INSERT INTO orders VALUES (101), (102)")
    yield engine
    engine.dispose()


@pytest.mark.parametrize("end", ["commit", "rollback", "close"])
def test_a_sessions_steps_follow_it_only_if_they_write(engine, end):
    job = Attempt()
    with orm.Session(engine) as session:
        order, other = session.scalars(select(Order)).all()
        service = SimpleNamespace(session=session)
        job.step("add", session.add, Order())
        job.step("change", setattr, order, "note", "paid")
        job.step("delete", lambda: service.session.delete(other))
        job.step("flushes the others", lambda: session.scalars(select(Order).with_for_update()))
        job.step("sql", session.execute, INSERT)
        job.step("flushed", lambda: session.add(Order()) or session.flush())
        assert job.finished == {"flushes the others"}
        getattr(session, end)()
    assert len(job.finished) == (6 if end == "commit" else 1)


@pytest.mark.parametrize("kind", ["session", "connection"])
def test_a_savepoint_undoes_only_its_steps_and_frees_their_names(engine, kind):
    job = Attempt()
    with orm.Session(engine) if kind == "session" else engine.connect() as db:
        write = (lambda: db.add(Order())) if kind == "session" else (lambda: db.execute(INSERT))
        with suppress(KeyError), db.begin_nested():
            job.step("again", write)
            raise KeyError
        job.step("again", write)
        with db.begin_nested():
            job.step("released", write)
        with suppress(KeyError), db.begin_nested():
            job.step("undone", write)
            raise KeyError
        assert job.finished == set()
        db.commit()
    assert job.finished == {"again", "released"}


def test_a_commit_that_fails_finishes_no_step(engine, database):
    database.sql("ALTER TABLE orders ADD UNIQUE (note) DEFERRABLE INITIALLY DEFERRED")
    job = Attempt()
    with pytest.raises(exc.IntegrityError), engine.begin() as db:
        job.step("first", db.execute, INSERT)
        job.step("second", db.execute, INSERT)
    assert job.finished == set()


def test_a_step_that_commits_by_itself_is_finished_at_once(engine):
    job = Attempt()
    with orm.Session(engine) as session:
        job.step("commits", lambda: session.add(Order()) or session.commit())
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as db:
        job.step("autocommit", db.execute, INSERT)
    assert job.finished == {"commits", "autocommit"}


def test_an_async_step_follows_its_session(engine, database):
    async def main():
        engine = create_async_engine(database.url.replace(":", "+asyncpg:", 1))
        async with AsyncSession(engine) as session:

            async def write() -> None:
                await session.execute(INSERT)

            async def change() -> None:
                (await session.get(Order, 101)).note = "paid"

            for end in ("rollback", "commit"):
                for work in (write, change):
                    await job.steps.arun(f"{work.__name__} {end}", work, work)
                await getattr(session, end)()
        await engine.dispose()

    job = Attempt()
    asyncio.run(main())
    assert job.finished == {"write commit", "change commit"}


@pytest.mark.parametrize(
    ("sql", "rowcount", "expected"),
    [
        ("/* trace */ -- note\n insert into t values (1)", 1, True),
        ("WITH gone AS (DELETE FROM t RETURNING 1) SELECT 1", 0, True),
        ("UPDATE t SET a = 1", 0, False),
        ("WITH one AS (SELECT 1) SELECT * FROM t FOR UPDATE", 1, False),
        ("SAVEPOINT here", -1, False),
    ],
)
def test_which_statements_write(sql, rowcount, expected):
    assert is_write(sql, rowcount) == expected
