"""Soaks each store, side by side. The folder of one that fails is kept."""

import argparse
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from soak.run import soak

STORES = ["sqlite", "redis", "postgres"]

parser = argparse.ArgumentParser(prog="make soak ARGS=")
parser.add_argument("--seconds", type=float, default=600)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--stores", nargs="+", choices=STORES, default=STORES)
parser.add_argument(
    "--sabotage", action="store_true", help="break guarantees, to see the checks fail"
)
arguments = parser.parse_args()


def passes(store):
    folder = Path(tempfile.mkdtemp(prefix=f"tickd-soak-{store}-"))
    violations, facts = soak(folder, store, arguments.seconds, arguments.seed, arguments.sabotage)
    verdict = f"FAILED; its files are in {folder}" if violations else "ok"
    lines = [f"{name}: {value}" for name, value in facts.items()] + violations
    print("\n  ".join([f"{store}, seed {arguments.seed}: {verdict}", *lines]), flush=True)
    if not violations:
        shutil.rmtree(folder)
    return not violations


with ThreadPoolExecutor() as threads:
    sys.exit(not all(list(threads.map(passes, arguments.stores))))
