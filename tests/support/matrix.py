"""Fewer cases for a test that runs on each store and has other parameters too.

The contract's suite shows that the stores are alike. So each store, and each case of the other
parameters, is run at least once, but not each pair. In the files of `ANY_STORE`, which test what
is above the contract, the tests take the stores in turn. `--every-pair` runs them all.
"""

from collections import defaultdict

ANY_STORE = (
    "test_concurrency_turns.py",
    "test_job_wrappers.py",
    "test_jobs_by_id.py",
    "test_scaling.py",
    "test_workers.py",
)


def surplus(items):
    by_test = defaultdict(lambda: defaultdict(list))
    for item in items:
        values = getattr(item, "callspec", None)
        if values and "store_url" in values.params:
            others = repr([value for name, value in values.params.items() if name != "store_url"])
            by_test[item.path, item.cls, item.originalname][others].append(item)
    left_out = []
    for (path, _, name), cases in by_test.items():
        rows = list(cases.values())
        stores = len(rows[0])
        # The name shifts the pairing, so that each pair is met by some tests.
        runs = len(rows) if path.name in ANY_STORE else max(len(rows), stores)
        kept = [rows[n % len(rows)][(n + len(name)) % stores] for n in range(runs)]
        left_out += [item for row in rows for item in row if item not in kept]
    return left_out
