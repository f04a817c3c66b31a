from celery import Celery, chord

from bench.apps.work import STORE, append_line, note_end

app = Celery(broker=STORE, backend=STORE)
work, then = app.task(append_line), app.task(note_end)


def send_batch(count):
    chord([work.s(0.0) for _ in range(count)])(then.s())
