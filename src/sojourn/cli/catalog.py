from typing import Annotated

import typer

from sojourn.cli.options import SetOption, load_model
from sojourn.errors import InputError


def catalog(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The model to print.")] = None,
    settings: SetOption = None,
) -> None:
    """List the built-in models, or print one's file to start your own from."""
    from sojourn.api.catalog import catalog

    if name is not None:
        text = catalog(name)
        print(load_model(name, settings).to_toml() if settings else text, end="")
    elif settings:
        raise InputError("--set needs a model. Name one: sojourn catalog seir --set NAME=VALUE.")
    else:
        for key, title in catalog().items():
            print(f"{key:<18}{title}")
