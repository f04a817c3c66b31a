"""Top-level keys and the `[mail]` table."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from tickd.config import values
from tickd.config.locate import LOCATION_KEYS, in_folder, store_url
from tickd.config.tasks import TASK_KEYS
from tickd.config.values import Parser, parse_table
from tickd.model.config import DJANGO_SETUP, LOG_LEVELS, Mail, Settings
from tickd.model.errors import Problem
from tickd.model.units import parse_duration, parse_size
from tickd.timing.host_zone import host_zone, host_zone_fault

_TABLES = ("defaults", "tasks", "workers", "sqs", "mail")
_TASK_KEY_HINTS = dict.fromkeys(TASK_KEYS, "; it belongs under [defaults] or [tasks.NAME]")


def _tls(value: object) -> str:
    if isinstance(value, bool):
        return "auto" if value else "none"
    return values.choice("starttls", "implicit", "none")(value)


def _sendmail(value: object) -> tuple[str, ...]:
    import shlex

    action = values.command(value)
    return action.words if action.kind == "exec" else tuple(shlex.split(action.words[0]))


def _host(value: object) -> str:
    if "/" in values.name(value) or values.name(value).count(":") == 1:
        raise ValueError(
            'must be a bare name such as "smtp.example.com"; "port" is a key of its own'
        )
    return values.name(value)


def _sender(value: object) -> str:
    from email.utils import parseaddr

    # There is one sender, so its name may have a comma without quotes.
    sender = values.name(value)
    named = re.fullmatch(r"[^<>]*<([^<>]+)>", sender)
    values.addresses(named[1] if named else parseaddr(sender)[1] or sender)
    return sender


_MAIL_KEYS: dict[str, Parser] = {
    "host": _host,
    "port": values.integer(1, 65535),
    "tls": _tls,
    "username": values.text,
    "password": values.text,
    "password_env": values.text,
    "from": _sender,
    "sendmail": _sendmail,
    "timeout": values.duration_from(0.1, "100ms"),
}


def make_settings(
    document: Mapping[str, object], place: str, folder: str, problems: list[Problem]
) -> tuple[Settings, dict[str, dict[str, object]]]:
    """The settings, and the document's tables for others to read."""
    paths = values.one_or_more(lambda value: in_folder(values.text(value), folder))
    parsers: dict[str, Parser] = {
        "timezone": values.zone,
        "app": values.one_or_more(values.dotted_name),
        "django": _django,
        "env_file": paths,
        "crontabs": paths,
        "system_crontabs": paths,
        "memory": parse_size,
        "shutdown_timeout": parse_duration,
        "import_timeout": parse_duration,
        "max_running": values.integer(0),
        "keep_history": _keep_history,
        "lease": values.duration_from(1, "1s"),
        "mutex": lambda value: _mutex(value, folder),
        "log_format": values.choice("json", "console"),
        "log_level": values.choice(*LOG_LEVELS),
        **dict.fromkeys(_TABLES, values.table),
        **dict.fromkeys(LOCATION_KEYS, lambda value: value),
    }
    keys = parse_table(document, parsers, place, problems, _TASK_KEY_HINTS)
    tables = {name: keys.pop(name, {}) for name in _TABLES}
    for key in LOCATION_KEYS:
        keys.pop(key, None)
    keys |= keys.pop("keep_history", {})
    if "django" in keys:
        keys["app"] = (DJANGO_SETUP, *keys.get("app", ()))
    if "timezone" not in document and (fault := host_zone_fault()):
        problems.append(Problem("$TZ", fault, warning=True))
    settings = Settings(
        explicit_timezone="timezone" in document,
        timezone=keys.pop("timezone", "") or host_zone(),
        mail=_mail(tables["mail"], f"{place}: mail", problems),
        defaults=msgspec.json.encode(tables["defaults"]).decode(),
        **keys,
    )
    return settings, tables


def _django(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError('must name the settings module, as in django = "mysite.settings"')
    return values.dotted_name(value)


def _keep_history(value: object) -> dict[str, Any]:
    if isinstance(value, str) and not value.strip().isdecimal():
        return {"keep_runs": 0, "keep_for": parse_duration(value)}
    return {"keep_runs": values.integer(0)(int(value) if isinstance(value, str) else value)}


def _mutex(value: object, folder: str) -> str:
    word = values.text(value)
    return store_url(word, folder) if set(word) & set("/@=") else values.import_path(word)


def _mail(table: Mapping[str, object], place: str, problems: list[Problem]) -> Mail:
    hints = {"user": '; did you mean "username"?', "sender": '; did you mean "from"?'}
    keys = parse_table(table, _MAIL_KEYS, place, problems, hints)
    if "host" in table and "sendmail" in table:
        problems.append(Problem(place, 'has both "host" and "sendmail"; keep one'))
    if "host" not in table and table.keys() & {"port", "tls", "username"}:
        problems.append(Problem(place, 'needs "host", the name of the SMTP server'))
    if "username" in table and not table.keys() & {"password", "password_env"}:
        problems.append(Problem(place, '"username" needs "password" or "password_env"'))
    if table.get("tls") is True and keys.get("port") != 465:
        keys["tls"] = "starttls"
    return Mail(sender=keys.pop("from", ""), **keys)
