"""The `gpugeo` command."""
