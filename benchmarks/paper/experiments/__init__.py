"""One module per experiment: `measure` gives a table, `summarise` its digest and `draw` its figure."""
