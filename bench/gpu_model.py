"""The table of docs/performance.md that models the hot kernels on GPUs. Needs NVRTC, but no GPU.

Usage: python bench/gpu_model.py
"""

import math
from dataclasses import dataclass

import numpy as np
from cubins import Usage, compile_for
from kernel_costs import COSTS, UNKNOWNS

from gpugeo.device.cuda import BLOCK_THREADS

WARP_THREADS = 32
MULTIPROCESSOR_REGISTERS = 65536
REGISTER_GRANULARITY = 8
"""A thread's registers are allocated in multiples of this."""
RESERVED_SHARED_BYTES = 1024
"""The shared memory that CUDA itself takes for each block."""


@dataclass(frozen=True)
class Card:
    """A GPU, by the vendor's nominal figures without tensor cores."""

    architecture: str
    bandwidth: float
    """Bytes a second."""
    float64: float
    """Flops a second in that precision."""
    float32: float
    warps: int
    """The most warps that a multiprocessor holds."""
    shared_bytes: int
    """The shared memory of a multiprocessor."""

    def occupancy(self, usage: Usage) -> float:
        """Return a kernel's resident warps, over the most that a multiprocessor holds."""
        block_warps = BLOCK_THREADS // WARP_THREADS
        thread_registers = math.ceil(usage.registers / REGISTER_GRANULARITY) * REGISTER_GRANULARITY
        block_registers = thread_registers * WARP_THREADS * block_warps
        resident_blocks = min(
            MULTIPROCESSOR_REGISTERS // block_registers,
            self.shared_bytes // (usage.shared_bytes + RESERVED_SHARED_BYTES),
            self.warps // block_warps,
        )
        return resident_blocks * block_warps / self.warps


CARDS = {
    "A100 80 GB": Card("sm_80", 2.04e12, 9.7e12, 19.5e12, 64, 164 * 1024),
    "H100 SXM": Card("sm_90", 3.35e12, 34e12, 67e12, 64, 228 * 1024),
    "RTX 5090": Card("sm_120", 1.79e12, 1.64e12, 105e12, 48, 100 * 1024),
}


def main() -> None:
    """Print each kernel's costs an unknown and, on each GPU, its registers, occupancy and bound."""
    print("| Kernel | Bytes | Flops | " + " | ".join(CARDS) + " |\n|" + "---|" * (3 + len(CARDS)))
    for name, cost in COSTS.items():
        cells = [name, f"{cost.cell_bytes / UNKNOWNS:.0f}", f"{cost.cell_flops / UNKNOWNS:.0f}"]
        for card in CARDS.values():
            usages = compile_for(card.architecture, cost.file, cost.precision, cost.constants)
            usage = usages[cost.kernel]
            flops = card.float32 if cost.precision is np.float32 else card.float64
            bound = cost.bound(card.bandwidth, flops)
            cells.append(f"{usage.registers}, {card.occupancy(usage):.0%}, {bound / 1e9:.0f}")
        print("| " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
