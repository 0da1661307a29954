"""The papers' numerical examples, worked again from the catalog by the general simulator and analysis."""
