"""The `gpugeo` command. `main` parses the arguments and calls the subcommand's own module."""
