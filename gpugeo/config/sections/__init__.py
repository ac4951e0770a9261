"""The sections of a model file, each a dataclass that declares its keys.

The class docstrings and the keys' help texts are the source of `docs/reference.md` and
`docs/schema.json`. A section that has an `expand` method may be written as one bare value.
"""
