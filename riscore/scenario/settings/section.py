"""What all sections share: how values are read, and how a key states what it allows."""

from collections.abc import Mapping
from types import UnionType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

UNSET = "none"
"""TOML has no null, so this word stands for it."""


class Section(BaseModel):
    """One table of a scenario file.

    A check across keys is a model validator that raises ValueError with the keys' full names.
    A key whose type does not say what it allows states that in ``Field(title=...)``.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    traits: ClassVar[tuple[object, ...]] = ()
    """What holds for each of its keys; see `riscore.scenario.traits`."""

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        kinds = _kinds(cls.model_fields[info.field_name or ""])
        if isinstance(value, bool) and bool not in kinds:
            raise ValueError("not a switch")
        if hasattr(value, "tolist"):  # NumPy scalars and arrays
            return value.tolist()
        if not isinstance(value, str):
            return value
        if type(None) in kinds and is_unset(value):
            return None
        word = value.strip().lower()
        return next((choice for choice in _choices(kinds) if choice.lower() == word), value)


def is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in (UNSET, ""))


def explain(
    error: ValidationError, model: type[BaseModel], values: Mapping[str, Any], prefix: str = ""
) -> str:
    """What is wrong with `values`, which `model` refused, by dotted key."""
    problems = []
    for problem in error.errors():
        owner, place = model, [str(name) for name in problem["loc"]]
        if place and not issubclass(owner, Section):
            owner, place = type(owner.model_fields[place[0]].default), place[1:]
        if place and issubclass(owner, Section):
            key = ".".join(map(str, problem["loc"][: 1 + (owner is not model)]))
            takes = allowed(owner.model_fields[place[0]])
            shown = _abridged(values[key])
            if len(place) > 1 and place[1].isdigit() and shown.endswith("…"):
                shown = f"[…, {_abridged(values[key][int(place[1])])}, …]"
            problems.append(f"{prefix}{key} = {shown} is not allowed: it must be {takes}")
        else:  # a check across keys, which words its own message
            problems.append(problem["msg"].removeprefix("Value error, "))
    return "; ".join(dict.fromkeys(problems))


def _abridged(value: Any) -> str:
    return text if len(text := repr(value)) <= 80 else f"{text[:79]}…"


def allowed(field: FieldInfo) -> str:
    """What a key takes, in words: "a whole number from 1 to 4"."""
    kinds = _kinds(field)
    if field.title:
        text = field.title
    elif choices := _choices(kinds):
        text = "one of " + ", ".join(choices)
    elif bool in kinds:
        text = "true or false"
    elif int in kinds or float in kinds:
        low, high = (
            next(getattr(rule, bound) for rule in field.metadata if hasattr(rule, bound))
            for bound in ("ge", "le")
        )
        whole = f"a whole number from {low} to {high}"
        text = whole if int in kinds else f"a number from {low:g} to {high:g}"
    else:
        text = "text"
    return f'{text}, or "{UNSET}"' if type(None) in kinds else text


def _kinds(field: FieldInfo) -> tuple[Any, ...]:
    kind = field.annotation
    kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    return tuple(get_args(k)[0] if get_origin(k) is Annotated else k for k in kinds)


def _choices(kinds: tuple[Any, ...]) -> list[str]:
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
