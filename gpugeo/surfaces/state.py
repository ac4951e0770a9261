"""The state of a run's tracked surfaces."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpugeo.device import Device
from gpugeo.store.state_layout import Codec, Lives, stored
from gpugeo.surfaces.marker_surface import MarkerSurface


def _to_arrays(surfaces: Mapping[str, MarkerSurface], device: Device) -> dict[str, Any]:
    return {
        name: [device.asarray(surface.points), device.asarray(surface.facets)]
        for name, surface in surfaces.items()
    }


def _from_arrays(arrays: Mapping[str, Any], device: Device) -> dict[str, MarkerSurface]:
    return {
        name: MarkerSurface(device.to_host(points), device.to_host(facets))
        for name, (points, facets) in arrays.items()
    }


@dataclass(frozen=True)
class SurfaceState:
    """The surfaces, which every rank holds whole and on the host."""

    surfaces: Mapping[str, MarkerSurface] = stored(
        Lives.ON_EVERY_RANK, "carried.surfaces", dict, Codec(_to_arrays, _from_arrays)
    )
    """The active ones, by name"""
    eroded_and_deposited: tuple[float, float] = stored(
        Lives.ON_EVERY_RANK, "carried.wear", (0.0, 0.0)
    )
    """The volumes since the start"""
