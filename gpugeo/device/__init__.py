"""Arrays and kernels on a CPU or a GPU. Nothing above this layer knows which."""

from gpugeo.device.base import Array, Device, Precision, Schedule
from gpugeo.device.selection import open_device

__all__ = ["Array", "Device", "Precision", "Schedule", "open_device"]
