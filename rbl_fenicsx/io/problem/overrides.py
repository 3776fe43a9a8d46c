"""Changes to a problem file from the command line: KEY=VALUE with a dotted key."""

import re
import tomllib
from typing import Any

from rbl_fenicsx.errors import InputError


def _value(text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.startswith(("[", "{", '"')):
            raise InputError(f"--set: {text[:60]!r} is not a TOML value. Check its brackets and quotes.") from None
        return text
    return value


def _assign(table: Any, parts: list[str], value: Any) -> None:
    name, _, index = parts[0].removesuffix("]").partition("[")
    if not isinstance(table, dict):
        raise InputError(f'what stands before "{name}" is not a table. Set it as a whole.')
    if len(parts) == 1 and not index:
        table[name] = value
        return
    if name == "noise" and not index:
        table[name] = {}  # its keys exclude one another
    inner = table.setdefault(name, {})
    if index and not (isinstance(inner, list) and 1 <= int(index) <= len(inner)):
        raise InputError(f"there is no {name}[{index}]. Entries are counted from 1.")
    if len(parts) == 1:
        inner[int(index) - 1] = value
        return
    for entry in [inner[int(index) - 1]] if index else inner if isinstance(inner, list) else [inner]:
        _assign(entry, parts[1:], value)


def apply_override(document: dict[str, Any], override: str) -> None:
    """Change `document`. `experiment.source` means every experiment, and `experiment[2].source` the second."""
    key, equals, text = override.partition("=")
    parts = key.strip().split(".")
    if not equals or not all(re.fullmatch(r"(?!\d+$)[\w -]+(\[\d{1,9}\])?", part) for part in parts):
        raise InputError(
            f"--set {override[:60]}: write KEY=VALUE, as in solver.tau=1.5 or experiment[1].noise.std=0.1."
        )
    value = _value(text.strip())
    try:
        _assign(document, parts, value)
    except InputError as error:
        raise InputError(f"--set {key}: {error}") from None
