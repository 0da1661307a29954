"""One module for each group of rows in the table of targets. Each has `measure(quick)`, which gives a `Section`."""
