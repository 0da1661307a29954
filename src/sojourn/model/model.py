"""The immutable model."""

import copy
import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from sojourn.errors import InputError, suggestion
from sojourn.model import limits
from sojourn.model.cautions import warn_of_likely_mistakes
from sojourn.model.checks import check_values
from sojourn.model.curves import Value
from sojourn.model.display import model_html
from sojourn.model.fields import as_date, as_list, as_number, as_table, as_text, as_time, place, plain, shown
from sojourn.model.linked import inline
from sojourn.model.parameters import NOTES, Parameter, read_parameter
from sojourn.model.structure import Structure, at_most, read_structure
from sojourn.model.writer import to_toml
from sojourn.output import staged_file

FORMAT = 1
_KEYS = ("format", "name", "infected", "groups", "flows", "parameters", "compartments", "derived", "simulation")


class Model:
    """A compartment model. It is immutable, compares by content and can be pickled.

    The arguments are the sections of the model file, as dicts and lists. Paths to data files are relative to the
    working directory; their contents are read at once and become part of the model.

    Examples
    --------
    >>> model = Model(
    ...     compartments={"I": 1, "R": 0},
    ...     parameters={"tau": 5},
    ...     flows=[{"from": "I", "to": "R", "after": "fixed(tau)"}],
    ... )
    >>> model.with_parameters(tau=7).parameters["tau"]
    7.0
    """

    _document: dict[str, Any]
    _origin: str
    _parameters: dict[str, Parameter]
    _values: dict[str, Value]
    _structure: Structure
    _start: datetime.date | None
    _until: float | None
    _every: float | None
    # What other layers work out from this model and may keep for as long as it lives.
    _memo: dict[str, Any]

    def __init__(
        self,
        *,
        compartments: Mapping[str, Any],
        flows: Sequence[Mapping[str, Any]],
        parameters: Mapping[str, Any] | None = None,
        derived: Mapping[str, Any] | None = None,
        infected: Sequence[str] | None = None,
        groups: Sequence[str] | None = None,
        simulation: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        sections = (FORMAT, name, infected, groups, flows, parameters, compartments, derived, simulation)
        vars(self).update(vars(from_document(dict(zip(_KEYS, sections, strict=True)), name or "model", Path())))

    @property
    def name(self) -> str:
        return str(self._document.get("name", Path(self._origin).stem))

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self._structure.compartments)

    @property
    def infected(self) -> tuple[str, ...]:
        return self._structure.infected

    @property
    def groups(self) -> tuple[str, ...]:
        return self._structure.groups

    @property
    def start(self) -> datetime.date | None:
        """The date of t = 0, if the model has one."""
        return self._start

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's value: a float, an array by group, or the dict of a series or a table."""
        found: dict[str, Any] = {}
        for name, value in self._values.items():
            if isinstance(value, np.ndarray):
                found[name] = value[:, 0] if value.shape[1] == 1 else value
            else:
                found[name] = value if isinstance(value, float) else copy.deepcopy(self._document["parameters"][name])
        return MappingProxyType(found)

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """A copy with other values. Pass a dict for a name that Python reserves, such as `lambda`."""
        with place(self._origin):
            entries, parameters = dict(self._document.get("parameters", {})), dict(self._parameters)
            same_form = True
            for name, value in {**(values or {}), **named}.items():
                if name not in parameters:
                    raise InputError(self._not_a_parameter(name))
                with place(f"parameter '{name}'"):
                    entry = inline(plain(value), Path(), self.groups, self._start)
                    notes = {key: entries[name][key] for key in NOTES if _has(entries[name], key)}
                    if notes:
                        entry = {**notes, **entry} if isinstance(entry, dict) else {"value": entry, **notes}
                    entries[name], parameters[name] = entry, read_parameter(entry, self.groups, self._start)
                same_form &= parameters[name].leaf(name) is self._structure.scope.names[name]
        document = {**self._document, "parameters": entries} if entries else self._document
        if not same_form:
            return from_document(document, self._origin, Path())
        return _assemble(vars(self), _document=document, _parameters=parameters)

    def _not_a_parameter(self, name: str) -> str:
        if name in self._structure.compartments or name in self._structure.derived:
            return f"'{name}' is not a parameter, so it can't be set. Write it in terms of a new one, and set that."
        return f"unknown parameter {shown(name)}. {suggestion(str(name), self._parameters)}"

    def to_toml(self) -> str:
        """The text of a model file that loads back equal. Data that came from files is written inline."""
        return to_toml(self._document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file."""
        content = self.to_toml().encode()
        with place(os.fspath(path)):
            at_most(len(content), limits.FILE_BYTES, "bytes in a model file")
        with staged_file(Path(path)) as staged:
            staged.write_bytes(content)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model is immutable. Use with_parameters() for a changed copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._document, self.compartments) == (other._document, other.compartments)

    def __hash__(self) -> int:
        return hash((self.compartments, tuple(sorted(self._values)), len(self._structure.flows)))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_document, (self._document, self._origin, None)

    def _repr_html_(self) -> str:
        return model_html(self)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {', '.join(self.compartments)}; {len(self._structure.flows)} flows>"


def _has(entry: Any, key: str) -> bool:
    return isinstance(entry, dict) and key in entry


def from_document(document: Mapping[str, Any], origin: str, folder: Path | None) -> Model:
    """A model from the contents of its file, with linked data in `folder`. None marks one that was loaded before."""
    with place(origin):
        document = plain(document)
        _check_format(document.get("format"))
        document = {key: value for key, value in as_table(document, _KEYS).items() if value != {}}
        _check_nothing_misplaced(document)
        with place("name"):
            as_text(document.get("name", ""))
        with place("groups"):
            groups = _read_groups(document.get("groups", []))
        with place("[simulation]"):
            start, until, every = _read_simulation(document.get("simulation", {}))
        with place("[parameters]"):
            entries = as_table(document.get("parameters", {}))
            at_most(len(entries), limits.NAMES, "parameters")
        as_written, parameters = dict(entries), {}
        for name in entries:
            with place(f"parameter '{name}'"):
                entries[name] = inline(entries[name], folder or Path(), groups, start)
                parameters[name] = read_parameter(entries[name], groups, start)
        structure = read_structure(document, {name: p.leaf(name) for name, p in parameters.items()}, groups, start)
    settings = {"_origin": origin, "_start": start, "_until": until, "_every": every}
    model = _assemble(settings, _document=document, _parameters=parameters, _structure=structure)
    if folder is not None:
        warn_of_likely_mistakes(structure, model._values, as_written, origin)
    return model


def _assemble(shared: Mapping[str, Any], **own: Any) -> Model:
    model = object.__new__(Model)
    values = {name: parameter.value for name, parameter in own["_parameters"].items()}
    vars(model).update(shared, **own, _values=values, _memo={})
    with place(model._origin):
        check_values(model._structure, values)
    return model


def _check_format(version: Any) -> None:
    if version is None:
        raise InputError(f"'format' is missing. Put format = {FORMAT} on the first line.")
    if type(version) is not int or version < 1:
        raise InputError(f"format = {shown(version)} is not a version. Write format = {FORMAT}.")
    if version > FORMAT:
        raise InputError(f"format = {version} is newer than this version, which reads {FORMAT}. Upgrade Sojourn.")


def _check_nothing_misplaced(document: Mapping[str, Any]) -> None:
    """TOML puts a key under the last [section] above it, which is easy to miss."""
    for section in ("parameters", "compartments", "derived", "simulation"):
        entries = document.get(section)
        for key in ("flows", "infected", "groups"):
            found = entries[key] if isinstance(entries, dict) and key in entries and key not in document else None
            if isinstance(found, list) and found and isinstance(found[0], dict | str):
                raise InputError(f"'{key}' is under [{section}]. Move it above the first [section] of the file.")


def _read_groups(entry: Any) -> tuple[str, ...]:
    at_most(len(as_list(entry)), limits.GROUPS, "groups")
    groups = tuple(as_text(group) for group in entry)
    if len(set(groups)) < len(groups) or not all(groups):
        raise InputError("each group needs a name of its own.")
    return groups


def _read_simulation(entry: Any) -> tuple[datetime.date | None, float | None, float | None]:
    entry = as_table(entry, ("until", "every", "start"))
    with place("start"):
        moment = as_date(entry.get("start"))
        if "start" in entry and (moment is None or moment.time() != datetime.time()):
            raise InputError(f"expected a date such as 2021-01-01, not {shown(entry['start'])}.")
    start = moment.date() if moment else None
    with place("until"):
        until = as_time(entry["until"], start) if "until" in entry else None
        if until is not None and until < 0:
            raise InputError(f"{entry['until']} is before the start. It must be later.")
    with place("every"):
        every = as_number(entry["every"]) if "every" in entry else None
        if every is not None and every <= 0:
            raise InputError(f"it is {every:g}, and must be above zero.")
    return start, until, every
