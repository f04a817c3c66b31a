"""What `check` says of a job that no dispatch can satisfy."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pydantic
import pytest

from tickd.app.arguments import Signature
from tickd.app.unusable_types import unusable_types


class Account: ...


@dataclass
class Transfer:
    source: Account


@dataclass
class Tree:
    children: "list[Tree]"
    owner: Account | None = None


class Cat(pydantic.BaseModel): ...


class Dog(pydantic.BaseModel): ...


def faults(annotation):
    def work(it: annotation, /, spare: Account | None = None, *rest: Account) -> Account: ...

    return list(unusable_types(Signature("work", work), keeps_result=False))


@pytest.mark.parametrize(
    ("annotation", "named"),
    [
        (Account, "Account"),
        (dict[str, list[Annotated[Account, 1]]], "Account"),
        (Transfer, "Account"),
        (Callable[[], None], "Callable"),
        (pydantic.SecretStr, "SecretStr"),
        ("OnlyForMypy", "'OnlyForMypy' is not defined"),
    ],
)
def test_a_type_that_json_cannot_hold_is_named(annotation, named):
    (fault,) = faults(annotation)
    assert '"it"' in fault and named in fault


@pytest.mark.parametrize(
    "annotation", [int, Any, object, Sized, Mapping[str, int], Path, Tree, Cat, Cat | Dog]
)
def test_others_are_not(annotation):
    assert faults(annotation) == []


def test_check_names_arguments_and_kept_results(project):
    project.app(
        """
        class Account: ...
        @job
        def sync(account: Account) -> Account: ...
        @job(keep_result=True)
        def load(number: int) -> Account: ...
        """,
        "[workers.default]",
    )
    said = project.tickd("check")
    lines = [line for line in (said.stdout + said.stderr).splitlines() if "Account" in line]
    assert len(lines) == 2
    assert 'app.sync: the argument "account"' in lines[0] and "app.load: the result" in lines[1]
