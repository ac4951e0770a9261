"""Checks of a field's values that name the first bad point. Every rank must take part."""

from collections.abc import Sequence

import numpy as np

from gpugeo.device import Array, Device
from gpugeo.errors import FieldError


def first_failure(
    device: Device, good: Array, points: Sequence[Array], values: Array | None = None
) -> str:
    """Describe a point at which `good` is false, with its value; or return "" if there is none."""
    if device.largest((~good).astype(np.float32)) <= 0:
        return ""
    description = ""
    if good.size and not good.all():
        index = int(good.ravel().argmin())
        coordinates = ", ".join(f"{float(axis.ravel()[index]):.4g}" for axis in points)
        description = f"({coordinates})"
        if values is not None:
            description = f"{float(values.ravel()[index]):.4g} at {description}"
    # Every rank must raise the same message.
    return max(device.communicator.gather(description))


def require(
    device: Device, good: Array, values: Array, points: Sequence[Array], key: str, wanted: str
) -> None:
    """Raise a FieldError under `key` unless `values` is `good`, that is `wanted`, everywhere."""
    failure = first_failure(device, good, points, values)
    if failure:
        raise FieldError(f"is {failure}. Make it {wanted} everywhere.", key)
