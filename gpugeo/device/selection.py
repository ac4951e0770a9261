"""Choosing the device of a run."""

import importlib
import os

import numpy as np

from gpugeo.device.base import Device
from gpugeo.device.cpu import CpuDevice
from gpugeo.device.cuda import CudaDevice
from gpugeo.errors import InputError
from gpugeo.launch import require_gpu_driver

INSTALL_LINE = 'pip install ".[cuda12]" (or ".[cuda13]" with a CUDA 13 driver) in the checkout'


def visible_gpus() -> list[str]:
    """Return the GPUs' names, as CUDA_VISIBLE_DEVICES takes them, without opening any GPU."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is not None:
        return [name for name in listed.split(",") if name.strip() not in ("", "-1")]
    try:
        require_gpu_driver()
        count = importlib.import_module("cupy").cuda.runtime.getDeviceCount()
        return [str(number) for number in range(count)]
    except Exception:  # Whatever CuPy raises, there is no GPU to use.
        return []


def working_gpu(local_rank: int | None = None) -> CudaDevice | str:
    """Return the GPU once it has run a kernel and called cuSOLVER, or else why there is none."""
    try:
        require_gpu_driver()
        device = CudaDevice(local_rank)
        inverse = device.xp.linalg.inv(device.asarray(np.eye(2) / 2)).ravel()
        result = device.zeros(4, np.float32)
        device.kernels("smoother", np.float32).convert_precision(4, device.asarray(inverse), result)
        if device.to_host(result).tolist() != [2, 0, 0, 2]:
            return "a test kernel gave a wrong answer"
    except Exception as error:  # CuPy's errors share no base, and any of them means the same.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return "CuPy is not installed"
        return _first_line(error)
    return device


def _first_line(error: Exception) -> str:
    """Return the first line of an error's message that is neither blank nor a rule of "="."""
    for line in str(error).splitlines():
        if line.strip(" ="):
            return line.strip()
    return repr(error)


def open_device(
    name: str = "auto", threads: int | None = None, local_rank: int | None = None
) -> Device:
    """Return the device called `name`: cpu, cuda, or auto for a GPU if one works and else the CPU.

    `threads` applies to the CPU. `local_rank`, a rank's number on its machine, picks its GPU.
    """
    if name == "cpu":
        return CpuDevice(threads)
    gpu = working_gpu(local_rank)
    if not isinstance(gpu, str):
        return gpu
    if name == "cuda":
        raise InputError(
            f"no GPU can be used: {gpu}. It takes an NVIDIA driver and the extra gpugeo[cuda12]: "
            f"{INSTALL_LINE}. Or use device=cpu.",
            key="device",
        )
    device = CpuDevice(threads)
    device.note = f"no GPU is used: {gpu}"
    return device
