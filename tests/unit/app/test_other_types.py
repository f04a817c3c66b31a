"""Models, paths and scalars as arguments and results: equal on arrival, or refused."""

import dataclasses
import uuid
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

import attrs
import msgspec
import numpy
import pydantic
import pytest

from tickd import BadArguments
from tickd.app.arguments import Codec, Signature


class Line(pydantic.BaseModel):
    sku: str = pydantic.Field(alias="SKU")
    count: int = 1


class Order(pydantic.BaseModel, strict=True):
    id: uuid.UUID = pydantic.Field(default_factory=uuid.uuid4)
    at: datetime
    lines: list[Line] = []
    note: str | None = None


class Cat(pydantic.BaseModel):
    kind: Literal["cat"] = "cat"


class Dog(pydantic.BaseModel):
    kind: Literal["dog"] = "dog"


class Login(pydantic.BaseModel):
    password: pydantic.SecretStr


class OneWay(pydantic.BaseModel):
    user_id: int = pydantic.Field(serialization_alias="userId")
    team: int = pydantic.Field(validation_alias=pydantic.AliasChoices("t", "teamId"))


class Basket(pydantic.BaseModel):
    lines: dict[uuid.UUID, Line]


class Slug(str): ...


@attrs.define
class Point:
    x: int
    file: Path


@dataclasses.dataclass
class Parcel:
    order: Order


@pydantic.dataclasses.dataclass
class Fee:
    cents: int = pydantic.Field(gt=0)
    currency: str = pydantic.Field(default="EUR")


@pydantic.dataclasses.dataclass
class Signed:
    fee: Fee
    signature: bytes = pydantic.Field(default=b"")


@dataclasses.dataclass
class Bill:
    fee: Fee | None


class Entry(msgspec.Struct):
    fee: Fee


ORDER = Order(at=datetime(2030, 1, 1, tzinfo=UTC), lines=[Line(SKU="a"), Line(SKU="b", count=1)])
Pet = Annotated[Cat | Dog, pydantic.Field(discriminator="kind")]


def round_trip(annotation, value):
    codec = Codec("it", annotation)
    return codec.decode(codec.encode(value))


@pytest.mark.parametrize(
    ("annotation", "value"),
    [
        (Order, ORDER),
        (Order | None, ORDER),
        (dict[str, list[Order]], {"a": [ORDER]}),
        (Parcel, Parcel(ORDER)),
        (OneWay, OneWay(user_id=1, t=2)),
        (pydantic.AwareDatetime | None, ORDER.at),
        (Cat | Dog, Dog()),
        (list[Pet], [Cat(), Dog()]),
        (pydantic.RootModel[list[int]], pydantic.RootModel[list[int]]([1])),
        (pydantic.HttpUrl, pydantic.HttpUrl("https://example.com/a")),
        (list[Fee], [Fee(1, "USD")]),
        (Signed, Signed(Fee(1), b"\xff")),
        (Point, Point(1, Path("a/b"))),
        (Path, Path("/tmp/é")),
        (list[PurePosixPath], [PurePosixPath("a")]),
        (Path | None, Path("a")),
        (Slug, Slug("a")),
    ],
)
def test_it_comes_back_as_what_it_was(annotation, value):
    back = round_trip(annotation, value)
    assert (back, type(back)) == (value, type(value))


def test_a_model_remembers_which_fields_were_left_at_their_defaults():
    back = round_trip(Order, ORDER)
    assert back.id == ORDER.id
    basket = round_trip(Basket, Basket(lines={ORDER.id: Line(SKU="a")}))
    assert basket.lines[ORDER.id].model_fields_set == {"sku"}
    assert back.model_dump(exclude_unset=True, exclude={"id"}) == ORDER.model_dump(
        exclude_unset=True
    )


@pytest.mark.parametrize(
    ("annotation", "value", "back"),
    [
        (int, numpy.int64(7), 7),
        (float, numpy.float64(0.1), 0.1),
        (float, numpy.float32(0.5), 0.5),
        (float, numpy.uint8(2), 2.0),
        (bool, numpy.bool_(True), True),
        (str, numpy.str_("a"), "a"),
        (list[int], list(numpy.arange(2)), [0, 1]),
    ],
)
def test_numpys_scalars_become_plain_ones(annotation, value, back):
    got = round_trip(annotation, value)
    assert (got, type(got)) == (back, type(back))


@pytest.mark.parametrize(
    ("annotation", "value", "reason"),
    [
        (Any, ORDER, "annotate its exact type"),
        (Any, Path("a"), "annotate its exact type"),
        (Order, {"at": "hunter2"}, "at: Input should be a valid datetime"),
        (Cat, Dog(), "kind: Input should be 'cat'"),
        (Login, Login(password="hunter2"), 'the field "password"'),
        (pydantic.BaseModel, Cat(), "it "),
        (int, numpy.float64(1.5), "does not fit"),
        (float, numpy.float64("nan"), "JSON cannot hold"),
        (list[int], numpy.arange(2), "ndarray is not supported"),
        (int, numpy.timedelta64(1, "ns"), "timedelta64 is not supported"),
    ],
)
def test_what_would_change_is_refused_without_showing_it(annotation, value, reason):
    with pytest.raises(BadArguments, match=reason) as raised:
        round_trip(annotation, value)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("holder", [Bill, Entry, Signed])
def test_a_pydantic_dataclass_from_outside_is_validated_wherever_it_is(holder):
    def decode(fee):
        return Codec("it", holder).decode(msgspec.json.encode({"fee": fee}))

    assert decode({"cents": 7}) == holder(Fee(7, "EUR"))
    with pytest.raises(BadArguments, match="cents: Input should be greater than 0"):
        decode({"cents": -1})
    with pytest.raises(BadArguments, match="cents: Field required"):
        decode({})


def test_unique_tells_models_and_paths_apart():
    def work(line: Line, file: Path = Path("a")): ...

    signature = Signature("work", work)
    calls = [(Line(SKU="a"),), (Line(SKU="a", count=1), Path("a")), (Line(SKU="b"),)]
    calls += [(Line(SKU="a"), Path("b"))]
    keys = [signature.canonical(*signature.encode(call, {})) for call in calls]
    assert keys[0] == keys[1] and len(set(keys)) == 3
    assert signature.has_new_types
