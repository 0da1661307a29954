"""The explorer: a local page on which the results follow the parameters."""
