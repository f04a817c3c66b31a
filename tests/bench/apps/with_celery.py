from celery import Celery

from bench.apps.work import STORE, append_line

app = Celery(broker=STORE)
send = app.task(append_line).delay
