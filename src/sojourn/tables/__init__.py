"""Reading the files that people bring: text, tables, dated series and arrays by group."""
