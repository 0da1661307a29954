"""The compiled solver. It knows no model: a model reaches it as data and as one function pointer."""
