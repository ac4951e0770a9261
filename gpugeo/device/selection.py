"""Choosing the device of a run."""

from gpugeo.device.base import Device
from gpugeo.device.cpu import CpuDevice
from gpugeo.errors import InputError


def open_device(name: str = "auto", threads: int | None = None) -> Device:
    if name == "cuda":
        raise InputError("this release runs on the CPU only. Use device=cpu.", key="device")
    return CpuDevice(threads)
