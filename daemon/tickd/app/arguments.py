"""A function's arguments as JSON, and back as the types that it annotates."""

import functools
import inspect
import math
import typing
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from inspect import Parameter
from typing import Any

import msgspec
from msgspec import Raw

from tickd.app import other_types
from tickd.model.errors import BadArguments
from tickd.model.functions import signature_of
from tickd.model.job import MAX_PAYLOAD
from tickd.model.json_values import (
    TOO_DEEP,
    first_change,
    in_order,
    loses_a_zone,
    named_parts,
    room_after,
    same,
    too_deep,
)
from tickd.model.text import printable, shorten
from tickd.model.units import format_size

_SIMPLE = (int, str, bool)
_FEW_ARGUMENTS = 16
_TOO_LARGE = f"larger than the limit of {format_size(MAX_PAYLOAD)}; pass an id or a path instead"
_UNENCODABLE = (TypeError, ValueError, ArithmeticError, AttributeError, msgspec.MsgspecError)


_encode = msgspec.json.Encoder(enc_hook=other_types.to_json).encode


class Codec:
    """Encodes and decodes one parameter, or the return value."""

    def __init__(self, title: str, annotation: Any) -> None:
        self.title = title
        self.annotation = annotation
        self.flaw = ""
        """Why the annotation cannot be used. Empty if it can."""
        self.has_new_types = False
        """Whether a type has turned up that 0.1.0 cannot decode."""
        try:
            if isinstance(annotation, Exception):
                raise TypeError(annotation)
            self._decode = self._decoder_for(annotation)
        except (TypeError, NameError, NotImplementedError) as error:  # JSON cannot describe it.
            annotation, self._decode = Any, msgspec.json.Decoder().decode
            self.flaw = f"its annotation cannot be used: {error}"
        self.is_simple = annotation in (*_SIMPLE, float, Any)
        self._exact_types = [kind for kind in _SIMPLE if annotation in (kind, Any)]

    def encode(self, value: object) -> Raw:
        """The value as JSON, provided that it would come back the same."""
        try:
            if type(value) in self._exact_types:
                return Raw(_encode(value))
            if room_after([value], MAX_PAYLOAD) < 0:
                fault = f"is {_TOO_LARGE}"
            elif not (fault := self._fault_of(value, data := _encode(value))):
                return Raw(data)
        except RecursionError:
            fault = f"{TOO_DEEP}, or contains itself"
        except msgspec.ValidationError as error:
            fault = f"does not fit its annotation: {error}"
        except _UNENCODABLE as error:
            fault = f"cannot be stored as JSON: {error}; pass a string, an id or a dataclass"
            fault = _in_field(_path_to_unencodable(value)) + fault
        if isinstance(value, float) and not math.isfinite(value):
            fault = f"is {value}, which JSON cannot hold"
        raise BadArguments(f"{self.title} {fault}")

    def decode(self, data: Raw) -> Any:
        try:
            return self._decode(data)
        except msgspec.DecodeError as error:
            raise BadArguments(f"{self.title} does not fit its annotation: {error}") from None
        except RecursionError:
            raise BadArguments(f"{self.title} {TOO_DEEP}") from None

    def _decoder_for(self, annotation: Any) -> other_types.Decoder:
        try:
            if not other_types.mentions_marker(annotation):
                decode = msgspec.json.Decoder(annotation, dec_hook=self._from_json).decode
                return other_types.validating(annotation, decode)
        except TypeError:  # Such as a union of models.
            if not other_types.mentions_pydantic(annotation):
                raise
        self.has_new_types = True
        return functools.partial(other_types.by_pydantic, annotation)

    def _from_json(self, kind: type, value: object) -> object:
        made = other_types.from_json(kind, value)
        self.has_new_types |= made is not value
        return made

    def _fault_of(self, value: object, data: bytes) -> str:
        if too_deep(data):
            return TOO_DEEP
        if not same(back := self._decode(data), value):
            path, back, value = first_change(back, value)
            change = f"would not come back from JSON as the {type(value).__name__} that it is"
            return f"{_in_field(path)}{change}; {self.flaw or self._advice_for(path, back, value)}"
        if loses_a_zone(value, data):
            return "has a time whose zone would be lost; pass a datetime, or the zone's name apart"
        return ""

    def _advice_for(self, path: str, back: object, sent: object) -> str:
        if isinstance(sent, float) and not math.isfinite(sent):
            return f"JSON cannot hold {sent}"
        if type(back) is type(sent) is dict:
            return "JSON's keys are strings, so annotate the type of others, as in dict[int, str]"
        if type(back) is type(sent):
            return "pass its plain data, or annotate the types of what it holds"
        if path or self.annotation is Any:
            return "annotate its exact type"
        return "pass the annotated type"


def _in_field(path: str) -> str:
    return path and f'has the field "{printable(shorten(path.removeprefix("."), 80))}", which '


def _path_to_unencodable(value: object) -> str:
    for name, part in named_parts(value).items():
        try:
            _encode(part)
        except _UNENCODABLE:
            return name + _path_to_unencodable(part)
    return ""


class Signature:
    """The codecs of a function's parameters and of its result."""

    def __init__(self, name: str, function: Callable[..., object]) -> None:
        self._name = name
        self._signature = signature_of(function)
        self._positional: list[Codec] = []
        self._by_keyword: dict[str, Codec] = {}
        self._rest = self._more_keywords = Codec(f"{name}: an argument", Any)
        for parameter in self._signature.parameters.values():
            title = f'{name}: the argument "{parameter.name}"'
            codec = Codec(title, _resolved(parameter.annotation, function))
            if parameter.kind in (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD):
                self._positional.append(codec)
            if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
                self._by_keyword[parameter.name] = codec
            elif parameter.kind is Parameter.VAR_POSITIONAL:
                self._rest = codec
            elif parameter.kind is Parameter.VAR_KEYWORD:
                self._more_keywords = codec
        returns = _resolved(self._signature.return_annotation, function)
        self.result = Codec(f"{name}: the result", returns)
        self._counts_that_fit: set[int] = set()
        codecs = {*self._positional, *self._by_keyword.values(), self._rest, self._more_keywords}
        self._complex_codecs = [codec for codec in codecs if not codec.is_simple]
        self._result_is_new = other_types.mentions_pydantic_or_path(returns)

    @property
    def has_new_types(self) -> bool:
        return self._result_is_new or bool(
            self._complex_codecs and any(c.has_new_types for c in self._complex_codecs)
        )

    def encode(
        self, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> tuple[list[Raw], dict[str, Raw]]:
        codecs = self._fit(args, kwargs)
        if len(args) + len(kwargs) > _FEW_ARGUMENTS:
            with suppress(RecursionError):  # Its codec names an argument that is too deep.
                if room_after([*args, *kwargs.values()], MAX_PAYLOAD) < 0:
                    raise BadArguments(f"{self._name}: the arguments are {_TOO_LARGE}")
        return (
            list(map(Codec.encode, codecs, args)),
            {key: self._keyword(key).encode(kwargs[key]) for key in kwargs} if kwargs else {},
        )

    def decode(
        self, args: Sequence[Raw], kwargs: Mapping[str, Raw]
    ) -> tuple[list[Any], dict[str, Any]]:
        codecs = self._fit(args, kwargs)
        return (
            list(map(Codec.decode, codecs, args)),
            {key: self._keyword(key).decode(kwargs[key]) for key in kwargs} if kwargs else {},
        )

    def decode_json(self, text: str) -> tuple[list[Any], dict[str, Any]]:
        """The `args` of a task: a JSON list, or a table of keyword arguments."""
        if text.startswith("{"):
            return self.decode((), msgspec.json.decode(text, type=dict[str, Raw]))
        return self.decode(msgspec.json.decode(text or "[]", type=list[Raw]), {})

    def only_argument(self) -> Codec:
        """The codec of the one argument that takes an SQS message's body."""
        try:
            return self._fit([None], {})[0]
        except BadArguments as error:
            raise BadArguments(f"it must take one argument, the message's body: {error}") from None

    def required(self) -> list[Codec]:
        """The codecs of the arguments that every dispatch must give."""
        by_name = dict(zip(self._signature.parameters, self._positional, strict=False))
        by_name |= self._by_keyword
        parameters = self._signature.parameters
        return [it for name, it in by_name.items() if parameters[name].default is Parameter.empty]

    def largest(self, args: Sequence[Raw], kwargs: Mapping[str, Raw]) -> str:
        """What takes the most room in a job that is too large, for an error message."""
        sizes = [(len(d), codec) for codec, d in zip(self._fit(args, kwargs), args, strict=False)]
        sizes += [(len(data), self._keyword(key)) for key, data in kwargs.items()]
        size, codec = max(sizes, key=lambda pair: pair[0], default=(0, self._rest))
        return codec.title if size * len(sizes) > MAX_PAYLOAD // 2 else f"{self._name}: an option"

    def canonical(self, args: Sequence[Raw], kwargs: Mapping[str, Raw]) -> bytes:
        """Bytes that are equal for equal arguments, whether positional, keyword or default."""
        return in_order(self._bound(args, kwargs).arguments, other_types.to_json)

    def by_name(self, args: Sequence[Raw], kwargs: Mapping[str, Raw]) -> dict[str, Any]:
        """The arguments by name, with the defaults, as a worker will get them."""
        bound = self._bound(args, kwargs)
        return bound.kwargs | bound.arguments

    def _bound(self, args: Sequence[Raw], kwargs: Mapping[str, Raw]) -> inspect.BoundArguments:
        values, keywords = self.decode(args, kwargs)
        bound = self._signature.bind(*values, **keywords)
        bound.apply_defaults()
        return bound

    def _fit(self, args: Sequence[object], kwargs: Mapping[str, object]) -> list[Codec]:
        if kwargs or len(args) not in self._counts_that_fit:  # Binding is slow.
            try:
                self._signature.bind(*args, **kwargs)
            except TypeError as error:
                takes = ", ".join(self._signature.parameters) or "none"
                raise BadArguments(f"{self._name}: {error}; its arguments are: {takes}") from None
            if not kwargs:
                self._counts_that_fit.add(len(args))
        extra = len(args) - len(self._positional)
        return self._positional + [self._rest] * extra if extra > 0 else self._positional

    def _keyword(self, key: str) -> Codec:
        return self._by_keyword.get(key, self._more_keywords)


def result_codec(title: str, function: Callable[..., object]) -> Codec:
    """The codec for a callable's return value."""
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, type):
        return Codec(title, function)
    try:
        annotation = signature_of(function).return_annotation
    except ValueError:  # Some built-in ones have no signature.
        return Codec(title, Any)
    return Codec(title, _resolved(annotation, function))


def _resolved(annotation: object, function: Callable[..., object]) -> Any:
    """The annotation as a type, or the exception that resolving it raised.

    Each is resolved alone, so a name under `TYPE_CHECKING` does not spoil the others.
    """
    if annotation is Parameter.empty:
        return Any
    holder = type("Holder", (), {"__annotations__": {"it": annotation}})
    try:
        scope = getattr(inspect.unwrap(function), "__globals__", {})
        return typing.get_type_hints(holder, scope, {}, include_extras=True)["it"]
    except Exception as error:
        return error
