"""`producer MODULE HOW COUNT` sends jobs, and prints how many it sent a second."""

import random
import sys
import time
from importlib import import_module

app, how, count = import_module(sys.argv[1]), sys.argv[2], int(sys.argv[3])
special = getattr(app, f"send_{how}", None)
if how != "fill" and not special:
    app.send(0.0)  # Connects, and makes the tables.
chance, began = random.Random(1), time.perf_counter()
if special:
    special(count)
elif how == "together" or (how == "fill" and hasattr(app, "send_many")):
    app.send_many([(time.time(),)] * count)
else:
    for _ in range(count):
        if how == "sparsely":
            time.sleep(chance.uniform(0.1, 0.3))
        app.send(time.time())
print(count / (time.perf_counter() - began))
