"""The `runtime` command: one file per subcommand."""
