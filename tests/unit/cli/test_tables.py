import json
import os
import time
from datetime import UTC, datetime
from unittest.mock import patch
from zoneinfo import ZoneInfo

import click
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from tickd.cli.columns import Column, Moment
from tickd.cli.output import print_json, print_json_list
from tickd.cli.tables import print_table
from tickd.cli.terminal_tables import fitted

COLUMNS = [
    Column("id"),
    Column("job", "dotted", least=16),
    Column("queue", least=10, optional=True),
    Column("count", "number"),
    Column("error", least=20),
]
TEXT = st.text("ab. 注文😀é\u0301\t\n\x1b", max_size=120)


def on_terminal(width, columns, rows, **env):
    with patch.dict(os.environ, {"COLUMNS": str(width), "NO_COLOR": "", "TERM": "xterm"} | env):
        return fitted(columns, rows)


def plain(width, columns, rows):
    return list(map(click.unstyle, on_terminal(width, columns, rows)))


@given(st.integers(10, 200), st.lists(st.tuples(TEXT, TEXT, TEXT, st.integers(), TEXT), min_size=1))
def test_every_row_is_one_line_that_fits(width, rows):
    lines = plain(width, COLUMNS, rows)
    assert len(lines) == len(rows) + 1
    assert all(cell_len(line) <= width and line.isprintable() for line in lines)


def test_an_optional_column_goes_before_text_is_cut_and_an_id_stays_whole():
    rows = [("0" * 24, "shop.tasks.send_invoice", "billing-europe", 1200, "注文 " * 20)]
    assert plain(80, COLUMNS, rows) == [
        "ID                        JOB                   COUNT  ERROR",
        "000000000000000000000000  …tasks.send_invoice   1,200  注文 注文 注文 注文 注文…",
    ]
    assert "billing" in plain(100, COLUMNS, rows)[1]


def test_only_a_state_is_coloured_and_only_if_colour_is_wanted():
    columns, rows = [Column("task"), Column("state", "state")], [("failed", "failed")]
    assert on_terminal(80, columns, rows)[1] == "failed  \x1b[31mfailed\x1b[0m"
    assert on_terminal(80, columns, rows, NO_COLOR="1") == ["TASK    STATE", "failed  failed"]


@pytest.mark.parametrize(
    ("ago", "form"), [(-3 * 86400, "%b %d %H:%M"), (3 * 86400, "%b %d %H:%M"), (3e7, "%Y-%m-%d")]
)
def test_a_time_is_as_short_as_its_age_allows(ago, form):
    instant = time.time() - ago
    expected = datetime.fromtimestamp(instant, UTC).strftime(form)
    assert plain(80, [Column("at")], [[Moment(instant, UTC)]])[1] == expected


def test_a_time_in_a_tasks_own_zone_names_it():
    moment = Moment(time.time() + 3 * 86400, ZoneInfo("Asia/Tokyo"), names_zone=True)
    assert plain(80, [Column("at")], [[moment]])[1].endswith(" JST")


def test_a_pipe_gets_every_value_in_full(capsys):
    print_table(COLUMNS, [("a", "x" * 90, None, 1200, Moment(0, UTC))])
    assert capsys.readouterr().out.splitlines() == [
        f"ID  {'JOB':90}  COUNT  ERROR",
        f"a   {'x' * 90}  1200   1970-01-01 00:00:00+00:00",
    ]


@pytest.mark.parametrize(
    "stream", [print_json_list, lambda rows: print_table(COLUMNS[:1], rows, streams=True)]
)
def test_a_stream_is_printed_before_it_has_all_been_read(capsys, stream):
    def rows():
        yield from [["early"]] * 1000
        assert "early" in capsys.readouterr().out
        yield ["late"]

    stream(rows())
    assert "late" in capsys.readouterr().out


@pytest.mark.parametrize("count", [0, 1, 500, 1001])
def test_streamed_json_is_the_same_text(capsys, count):
    items = [{"n": n, "args": [n, []]} for n in range(count)]
    print_json(items)
    whole = capsys.readouterr().out
    print_json_list(iter(items))
    assert capsys.readouterr().out == whole and json.loads(whole) == items
