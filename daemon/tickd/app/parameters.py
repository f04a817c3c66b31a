"""Describing the app's jobs to the processes that do not import it."""

from collections.abc import Callable
from inspect import Parameter

import msgspec

from tickd.app import other_types
from tickd.app.registry import registry
from tickd.model.functions import signature_of
from tickd.model.parameters import Parameters, canonical, digest

wrapped_functions: dict[str, Callable[..., object]] = {}
"""By job name: the function that gets the arguments, if the job only passes them on."""


def describe_jobs() -> bytes:
    """The `Parameters` of every job, by its name."""
    described = {}
    for name, job in registry.items():
        try:
            signature = signature_of(wrapped_functions.get(name, job._function))
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            continue
        described[name] = _parameters(list(signature.parameters.values()))
    return msgspec.json.encode(described)


def _parameters(parameters: list[Parameter]) -> Parameters:
    def of_kind(*kinds: object) -> tuple[str, ...]:
        return tuple(each.name for each in parameters if each.kind in kinds)

    return Parameters(
        positional=of_kind(Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD),
        keyword_only=of_kind(Parameter.KEYWORD_ONLY),
        rest="".join(of_kind(Parameter.VAR_POSITIONAL)),
        takes_any_keyword=bool(of_kind(Parameter.VAR_KEYWORD)),
        defaults={p.name: _digest_of(p.default) for p in parameters if p.default is not p.empty},
    )


def _digest_of(default: object) -> str:
    try:
        stored = msgspec.json.encode(default, enc_hook=other_types.to_json)
        return digest(canonical(msgspec.json.decode(stored)))
    except Exception:  # A default may be any object, such as a sentinel or a lazy setting.
        return ""
