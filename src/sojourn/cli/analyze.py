"""`sojourn analyze`: R0, the steady states and their stability."""

import json

from sojourn.cli.options import JsonOption, ModelArgument, SetOption, load_model


def analyze(model: ModelArgument, settings: SetOption = None, as_json: JsonOption = False) -> None:
    """Find R0, every steady state and its stability."""
    from sojourn.api.analyze import analyze

    result = analyze(load_model(model, settings))
    print(json.dumps(result.to_dict(), indent=1, allow_nan=False) if as_json else result)
