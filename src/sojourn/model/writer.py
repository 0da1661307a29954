"""A model document as TOML that people can read: one flow, and one parameter, a line."""

from collections.abc import Mapping
from typing import Any


def to_toml(document: Mapping[str, Any]) -> str:
    sections = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = [_pair(key, value) for key, value in document.items() if key not in sections and key != "flows"]
    lines += ["", "flows = [", *(f"  {_value(flow)}," for flow in document["flows"]), "]"]
    for name, entries in sections.items():
        lines += ["", f"[{name}]", *(_pair(key, value) for key, value in entries.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{_toml({key: 0}).removesuffix(' = 0')} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, item) for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return _toml({"v": value}).removeprefix("v = ")


def _toml(table: dict[str, Any]) -> str:
    import tomli_w

    return tomli_w.dumps(table).rstrip("\n")
