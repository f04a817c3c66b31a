import pytest

from tickd import job
from tickd.model.units import MB

TASK = '[tasks.t]\ncommand = "x"\n'
HOURLY = TASK + 'cron = "0 * * * *"\n'


@pytest.mark.parametrize(
    "text",
    [
        'keep_history = "6M"',
        'keep_history = "18 M"',
        'keep_history = "1M15D"',
    ],
)
def test_a_capital_m_is_refused_where_minutes_would_delete_too_much(errors, text):
    assert "could be minutes or months" in errors(text)


@pytest.mark.parametrize("option", ["delay", "retry_until", "keep_result"])
def test_in_a_jobs_options_it_is_minutes_with_a_warning(option):
    remind = job(name="remind")(print)
    with pytest.warns(match=f'{option}: "6M" is read as minutes.*"180d"') as caught:
        assert getattr(remind.options(**{option: "6M"})._options, option) == 360
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("key", "typed", "seconds"),
    [
        ("timeout", "6M", 360),
        ("jitter", "1M", 60),
        ("every", "5M", 300),
        ("every", "1m", 60),
        ("every", "1 MIN", 60),
        ("every", "1H6M", 3960),
        ("every", "1M30S", 90),
    ],
)
def test_a_capital_m_is_minutes_where_nothing_else_is_meant(load, key, typed, seconds):
    config = load(f'{TASK}{key} = "{typed}"')
    assert (getattr(config.tasks[0], key), config.problems) == (seconds, ())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HOURLY + 'between = "9-5"', 'tasks.t.between: "9-5" is read as 09:00-05:00'),
        (HOURLY + 'unless_between = "9:00-5:30"', 'write "09:00-17:30" or "09:00-05:30"'),
        ('[defaults]\nbetween = "12-1"\n' + HOURLY, "defaults.between"),
        (TASK + 'every = "1M"', 'tasks.t.every: "1M" is read as minutes'),
        ('[defaults]\ncatch_up = "3M"\n' + HOURLY, 'write "3m" for minutes, or days, as in "90d"'),
        (TASK + "memory = 536870912", "tasks.t.memory: 536870912 is read as 512TB"),
        (TASK + 'memory = "2"', "is read as 2MB"),
        ("memory = 536870912\n" + TASK, "tickd.toml: memory: 536870912 is read as 512TB"),
        ('app = "a"\n[workers.w]\nkill_memory = 524288\n' + TASK, "is read as 512GB"),
        ('timezone = "EST"\n' + TASK, '"America/New_York" has summer time'),
    ],
)
def test_a_doubtful_value_is_kept_and_its_reading_is_given(load, text, said):
    config = load(text)
    (problem,) = config.problems
    assert problem.warning and said in str(problem)
    assert [task.name for task in config.tasks] == ["t"]


def test_a_warning_changes_no_value(load):
    (task,) = load(HOURLY + 'between = "9-5"\nmemory = 536870912').tasks
    assert (str(task.between), task.memory) == ("09:00-05:00", 536870912 * MB)


@pytest.mark.parametrize(
    "line",
    [
        *(f'between = "{w}"' for w in ("09:00-05:00", "22-6", "18:00-9:00", "9-17", "9am-5am", "")),
        *(f"memory = {size}" for size in (0, 512, 65536, '"1TB"', '"4MB"')),
    ],
)
def test_a_plain_value_gets_no_warning(load, line):
    assert load(HOURLY + line).problems == ()
