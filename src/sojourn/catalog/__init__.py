"""The published models, as model files."""
