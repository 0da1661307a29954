"""The command line: one thin module a command. Numerical libraries are imported only inside a command."""
