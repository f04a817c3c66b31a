from tickd.model.history import Entry, Retention
from tickd.model.run import Record
from tickd.model.units import MB
from tickd.state.journal import Journal


def test_only_equal_skips_in_a_row_are_folded(tmp_path):
    journal = Journal(str(tmp_path))
    skips = [(2, "paused"), (3, "paused"), (1, "paused"), (4, "overlap")]
    records = [Record(str(due), "t", "host", due, "skipped", reason=why) for due, why in skips]
    journal.record(map(Entry, records), Retention())
    found = [(r.due, r.last_due, r.count) for r in journal.history.records()]
    assert found == [(4, None, 1), (1, None, 1), (2, 3, 2)]


def test_a_task_keeps_a_bounded_amount_of_output(tmp_path):
    journal = Journal(str(tmp_path))
    entries = [Entry(Record(str(n), "t", "host", n, "ok"), bytes(2 * MB)) for n in range(6)]
    journal.record(entries, Retention())
    assert [len(journal.history.output(str(n))) // MB for n in range(6)] == [0, 0, 2, 2, 2, 2]
