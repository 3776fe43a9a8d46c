"""Validation of keyed input with Pydantic, reported in the user's terms."""

import numbers
import typing
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import pydantic
from pydantic import BaseModel, BeforeValidator, Field

from rbl_fenicsx.errors import InputError, suggestion


def _whole(value: Any) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return int(value) if is_number and value % 1 == 0 else value


Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[int, Field(gt=0), BeforeValidator(_whole)]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """A table of keys. Each field's description completes the sentence "Give ..."."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


S = TypeVar("S", bound=Section)


def validated(section: type[S], values: Mapping[str, Any], path: str = "") -> S:
    """Build `section` from `values`, or raise an `InputError` for the most telling fault."""
    try:
        return section.model_validate(values)
    except pydantic.ValidationError as failure:
        # A misspelt key also shows as a missing one, and the misspelling says more.
        fault = min(failure.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        raise InputError(_explain(section, values, fault["loc"], path)) from None


def _nested_sections(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return [annotation]
    return [section for part in typing.get_args(annotation) for section in _nested_sections(part)]


def _explain(root: type[Section], value: Any, location: tuple[int | str, ...], path: str) -> str:
    section: type[Section] | None = root
    wanted = None
    for part in location:
        if section is None:
            break
        if isinstance(part, int):
            path, value = f"{path}[{part + 1}]", value[part]
        elif isinstance(value, Mapping) and part in section.model_fields:
            field = section.model_fields[part]
            path, wanted = f"{path}.{part}".lstrip("."), field.description
            if part not in value:
                return f"{path} is missing. Give {wanted}."
            sections, value = _nested_sections(field.annotation), value[part]
            if len(sections) > 1 and isinstance(value, Mapping):  # its keys tell which one is meant
                validated(max(sections, key=lambda each: len(each.model_fields.keys() & value.keys())), value, path)
            section = next(iter(sections), None)
        elif isinstance(value, Mapping) and part in value:
            known = section.model_fields
            key = f"{path}.{part}".lstrip(".")
            return f'unknown key "{key}".{suggestion(part, known)} The keys here are {", ".join(known)}.'
    return f"{path} = {repr(value)[:80]} is not valid. Give {wanted}."
