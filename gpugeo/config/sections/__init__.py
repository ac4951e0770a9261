"""The sections of a model file, each a dataclass that declares its keys."""
