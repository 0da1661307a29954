"""Changes to a model, compared with leaving it alone."""
