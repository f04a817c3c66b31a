import json

import pytest

from tickd.config.locate import locate
from tickd.config.toml import MAX_DEPTH
from tickd.model.config import Source
from tickd.model.errors import ConfigError

TASK = '[tasks.t]\ncommand = "x"\n'
CALL = '[tasks.t]\ncall = "a:b"\n'


def test_an_inline_table_may_take_several_lines_and_a_last_comma(load):
    (task,) = load(TASK + 'env = {\n  A = "1",  # why\n  B = "2",\n}').tasks
    assert dict(task.env) == {"A": "1", "B": "2"}


@pytest.mark.parametrize("place", [TASK + "env = {V = %s}", "[defaults.env]\nV=%s # x\n" + TASK])
@pytest.mark.parametrize(
    ("typed", "read"),
    [
        *((same, same) for same in ("3.10", "1e3", "123e456", "+4930123", "-0.50", "inf", "7")),
        *((same, same) for same in ("2027-03-01", "09:30", "2027-03-01 09:30:00Z", "true")),
        ("1_000", "1000"),
        ("1_000.50", "1000.50"),
        ("0xFF", "255"),
    ],
)
def test_a_variable_is_what_was_typed(load, place, typed, read):
    assert load(place % typed).tasks[0].env == (("V", read),)


def test_numbers_elsewhere_and_strings_are_left_as_they_are(load):
    strings = ['"a = 1.0"', "'b = 1.0'", r'"\" = 1.0\\"', '"""\nc = 1.0 ""\n""""', "'''d\n= 1.0'''"]
    lines = "".join(f"env.S{n} = {text} # it's = 1.0\n" for n, text in enumerate(strings))
    (task,) = load(f'{CALL}timeout = 1.50\nargs = [1.50]\n{lines}env."V" = 3.10').tasks
    assert (task.timeout, task.args) == (1.5, "[1.5]")
    assert task.env == (
        *(("S0", "a = 1.0"), ("S1", "b = 1.0"), ("S2", '" = 1.0\\')),
        *(("S3", 'c = 1.0 ""\n"'), ("S4", "d\n= 1.0"), ("V", "3.10")),
    )


NESTED = {
    "arrays": lambda levels: "args = " + "[" * levels + "]" * levels,
    "inline tables": lambda levels: "args = " + "{a = " * levels + "1" + "}" * levels,
    "dotted keys": lambda levels: "args" + ".a" * levels + " = 1",
    "headers": lambda levels: "[tasks.t.args" + ".a" * (levels - 1) + "]",
}


@pytest.mark.parametrize("form", NESTED)
def test_nesting_has_one_limit(load, errors, form):
    assert json.loads(load(CALL + NESTED[form](MAX_DEPTH)).tasks[0].args)
    limit = "is nested deeper than the limit of 100 levels"
    assert errors(CALL + NESTED[form](MAX_DEPTH + 1)) == f"tickd.toml: tasks.t.args: {limit}"
    assert errors(CALL + NESTED[form](50_000) + "\n\n# end") == f"tickd.toml:3: {limit}"


def test_finding_the_store_has_the_same_limit(tmp_path):
    (tmp_path / "tickd.toml").write_text("store = " + "[" * 5000)
    with pytest.raises(ConfigError, match="limit of 100 levels"):
        locate(Source(str(tmp_path / "tickd.toml")))


def test_a_whole_number_may_be_in_quotes(load, errors):
    (task,) = load(TASK + 'tries = "3"\nnice = " -5"').tasks
    assert (task.tries, task.nice) == (3, -5)
    assert "must be a whole number" in errors(TASK + 'tries = "3.5"')
