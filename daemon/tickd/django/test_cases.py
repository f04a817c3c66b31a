"""Django's `TestCase`, which wraps each test in a transaction that it rolls back."""

from django.db.backends.base.base import BaseDatabaseWrapper


def is_inside_one(database: BaseDatabaseWrapper) -> bool:
    return any(map(_is_the_tests, database.atomic_blocks))


def has_apps_block(database: BaseDatabaseWrapper) -> bool:
    """Only one with a savepoint counts, since the end of any other cannot be noticed."""
    blocks = zip(reversed(database.atomic_blocks), reversed(database.savepoint_ids), strict=False)
    return any(savepoint and not _is_the_tests(block) for block, savepoint in blocks)


def commit_with_apps_block(database: BaseDatabaseWrapper, kind: type) -> None:
    """Call the `on_commit` callbacks of this kind when the app's outermost block has ended."""
    release = type(database).savepoint_commit

    def savepoint_commit(savepoint: str) -> None:
        release(database, savepoint)
        if has_apps_block(database):
            return
        del vars(database)["savepoint_commit"]
        # After a rollback, Django has already dropped them.
        for entry in [each for each in database.run_on_commit if savepoint in each[0]]:
            if isinstance(entry[1], kind):
                database.run_on_commit.remove(entry)
                entry[1]()

    vars(database)["savepoint_commit"] = savepoint_commit


def _is_the_tests(block: object) -> bool:
    return bool(getattr(block, "_from_testcase", False))
