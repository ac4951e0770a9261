"""The table of docs/performance.md that models the hot kernels on GPUs. Needs NVRTC, but no GPU.

Usage: python bench/gpu_model.py
"""

import math
from dataclasses import dataclass

import numpy as np
from cubins import Usage, compile_for
from kernel_costs import COSTS, UNKNOWNS

from gpugeo.device.cuda import BLOCK_THREADS


@dataclass(frozen=True)
class Card:
    """The vendor's nominal figures, without tensor cores."""

    architecture: str
    bandwidth: float
    float64: float
    float32: float
    warps: int
    shared_bytes: int

    def occupancy(self, usage: Usage) -> float:
        """Resident warps over the most that a multiprocessor holds, for blocks of four warps."""
        warps = BLOCK_THREADS // 32
        by_registers = 65536 // (math.ceil(usage.registers / 8) * 8 * 32 * warps)
        by_shared = self.shared_bytes // (usage.shared_bytes + 1024)
        return min(by_registers, by_shared, self.warps // warps) * warps / self.warps


CARDS = {
    "A100 80 GB": Card("sm_80", 2.04e12, 9.7e12, 19.5e12, 64, 164 * 1024),
    "H100 SXM": Card("sm_90", 3.35e12, 34e12, 67e12, 64, 228 * 1024),
    "RTX 5090": Card("sm_120", 1.79e12, 1.64e12, 105e12, 48, 100 * 1024),
}

if __name__ == "__main__":
    print("| Kernel | Bytes | Flops | " + " | ".join(CARDS) + " |\n|" + "---|" * (3 + len(CARDS)))
    for name, cost in COSTS.items():
        cells = [name, f"{cost.cell_bytes / UNKNOWNS:.0f}", f"{cost.cell_flops / UNKNOWNS:.0f}"]
        for card in CARDS.values():
            usage = compile_for(card.architecture, cost.file, cost.precision, cost.constants)[
                cost.kernel
            ]
            bound = cost.bound(
                card.bandwidth, card.float32 if cost.precision is np.float32 else card.float64
            )
            cells.append(f"{usage.registers}, {card.occupancy(usage):.0%}, {bound / 1e9:.0f}")
        print("| " + " | ".join(cells) + " |")
