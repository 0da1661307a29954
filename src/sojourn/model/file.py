"""Reading a model file, the user's own or one from the catalog."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sojourn.errors import InputError, suggestion
from sojourn.model import limits
from sojourn.model.fields import place
from sojourn.model.model import Model, from_document
from sojourn.model.toml_text import read_toml
from sojourn.tables.text import read_text

_CATALOG = Path(__file__).parent.parent / "catalog"


def catalog_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_CATALOG.glob("*.toml"), key=lambda path: path.stem)}


def load(model: str | os.PathLike[str]) -> Model:
    """Read a model from a path, or from the catalog by name. A file of that name comes first."""
    origin = os.fspath(model)
    path = Path(origin)
    if not os.path.isfile(path):
        catalog = catalog_files()
        if origin in catalog:
            path = catalog[origin]
        elif not os.path.exists(path):
            nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []
            hint = suggestion(origin, [*catalog, *nearby])
            raise InputError(f"{origin}: no such file, and no such model in the catalog. {hint}")
    text = read_text(path, limit=limits.FILE_BYTES)
    with place(origin):
        document = read_toml(text)
    return from_document(document, origin, path.parent)


def as_model(model: Model | str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Model:
    if not isinstance(model, Model):
        if not isinstance(model, str | os.PathLike):
            raise InputError(f"Expected a Model, a path or a catalog name, not {type(model).__name__}.")
        model = load(model)
    return model.with_parameters(changes) if changes else model
