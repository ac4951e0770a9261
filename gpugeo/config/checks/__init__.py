"""Checks of a model that involve more than one key."""
