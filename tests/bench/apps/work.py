import os
import time

STORE = os.environ.get("BENCH_STORE", "")


def append_line(sent):
    with open("done", "a") as file:
        file.write(f"{sent} {time.time()}\n")


def note_end(*_):
    with open("ended", "a") as file:
        file.write(f"{time.time()}\n")
