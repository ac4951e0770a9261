"""The parts of a mixture: each material, or each layer of one, in the cells that hold some."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gpugeo.config.resolved_materials import ResolvedMaterial
from gpugeo.device import Array
from gpugeo.fem.space import Space
from gpugeo.materials.layers import Layer
from gpugeo.materials.rheology.composite import CompositeRheology
from gpugeo.materials.state import ALL_CELLS, Cells, MaterialInputs


@dataclass(frozen=True)
class Constituent:
    """What a mixture needs to know of one material."""

    material: ResolvedMaterial
    rheology: CompositeRheology
    layers: Sequence[Layer] = ()
    """Those of its viscosity formula, if that jumps inside cells"""


@dataclass(frozen=True)
class Part:
    """One material or layer. Its arrays are (its cells, points), or numbers."""

    index: int
    """That of the material"""
    material: ResolvedMaterial
    rheology: CompositeRheology
    cells: Cells
    inputs: MaterialInputs
    fraction: Array
    """Its weight in the mixture"""
    share: Array = 1.0
    """Its share of the material"""


def parts_of(
    constituents: Sequence[Constituent], weights: Array | None, inputs: MaterialInputs
) -> Iterator[Part]:
    """Yield the parts, for the materials' `weights` (materials, cells, points or 1).

    Those are None for a lone material.
    """
    for index, constituent in enumerate(constituents):
        material = constituent.material
        rheology = constituent.rheology
        if weights is None and not constituent.layers and inputs.state.rock_fraction is None:
            yield Part(index, material, rheology, ALL_CELLS, inputs, 1.0)
            continue
        weight = inputs.as_array(1.0) if weights is None else weights[index]
        if not constituent.layers:
            cells = _cells_with(weight, inputs)
            yield Part(index, material, rheology, cells, inputs.in_cells(cells), weight[cells])
        for layer in constituent.layers:
            fraction = weight * layer.share
            cells = _cells_with(fraction, inputs)
            in_layer = replace(inputs, points=layer.points).in_cells(cells)
            share = layer.share[cells]
            yield Part(index, material, rheology, cells, in_layer, fraction[cells], share)


def _cells_with(weight: Array, inputs: MaterialInputs) -> Cells:
    is_present = inputs.state.in_rock(weight).sum(axis=1) > 0
    return ALL_CELLS if is_present.all() else inputs.xp.flatnonzero(is_present)


def volume_average(space: Space, terms: Sequence[tuple[Part, Array]]) -> Array:
    """Return the sum of fraction times value over some parts: ([components,] cells, points)."""
    if len(terms) == 1 and isinstance(terms[0][0].fraction, float):
        return terms[0][1]
    leading_axes = terms[0][1].shape[:-2] if terms else ()
    total = space.device.zeros((*leading_axes, *space.point_shape))
    for part, values in terms:
        total[..., part.cells, :] = total[..., part.cells, :] + part.fraction * values
    return total
