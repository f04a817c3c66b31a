"""The functions of Python tasks and hooks, and the arguments that they are called with."""

import functools
from collections.abc import Callable

from tickd.app.arguments import Signature
from tickd.config.importing import import_object
from tickd.config.names import why_it_never_runs
from tickd.model.errors import ConfigError
from tickd.model.functions import signature_of


def named_function(name: str, args: str, folder: str) -> Callable[[], object]:
    """The function of a `call` task, with its arguments bound."""
    function = import_object(name, folder)
    if fault := why_it_never_runs(function):
        raise ConfigError.at("call", f"{name}: {fault}")
    try:
        values, keywords = Signature(name, function).decode_json(args) if args else ((), {})
        return functools.partial(function, *values, **keywords)
    except (TypeError, ValueError) as error:
        raise ConfigError.at("call", str(error)) from None


def wants_the_run(hook: Callable[..., object]) -> bool:
    """Whether a hook takes a `RunInfo`.

    A first parameter that has a default is taken for a captured value, unless it is named `run`.
    """
    try:
        parameters = list(signature_of(hook).parameters.values())
    except ValueError:  # Some builtins have no signature.
        return False
    return any(
        first.kind < first.KEYWORD_ONLY and (first.default is first.empty or first.name == "run")
        for first in parameters[:1]
    )
