"""The variables of an `env_file`."""

import io

from tickd.config.text import read_text, shown
from tickd.model.errors import ConfigError


def read_env_file(path: str) -> dict[str, str]:
    """Values are taken as written: `$` is not expanded. Errors never quote a line."""
    from dotenv.parser import parse_stream

    variables = {}
    for binding in parse_stream(io.StringIO(read_text(path, shown(path)))):
        if binding.error or (binding.key is not None and not _is_assignment(binding[:2])):
            text = binding.original.string
            line = binding.original.line + text[: len(text) - len(text.lstrip())].count("\n")
            raise ConfigError.at(f"{shown(path)}:{line}", "is not of the form NAME=value")
        if binding.key and binding.value is not None:
            variables[binding.key] = binding.value
    return variables


def _is_assignment(pair: tuple[str | None, str | None]) -> bool:
    name, value = pair
    return value is not None and name is not None and name.isprintable() and "=" not in name
