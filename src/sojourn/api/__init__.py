"""The public functions, one module a command. They join a computation to its figures and files."""
