"""The async job that every contender runs. When it ended is written ten times a second."""

import asyncio
import os
import time

WAIT = float(os.environ.get("BENCH_WAIT", 0))
_ended = []


async def wait_and_note():
    if WAIT:
        await asyncio.sleep(WAIT)
    if not _ended:
        asyncio.get_running_loop().call_later(0.1, _write)
    _ended.append(time.time_ns())


def _write():
    with open("done", "a") as file:
        file.write("".join(f"0 {at}e-9\n" for at in _ended))
    _ended.clear()
