"""Checks of a model that involve more than one key. `model.checked` runs them.

Each check raises an `InputError` that names the key at fault and says what to change.
"""
