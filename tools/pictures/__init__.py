"""Pictures of graphs and runs, and the HTML reports of `train` and `eval`."""
