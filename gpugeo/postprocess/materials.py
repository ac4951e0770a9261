"""The diagnostics of materials and particles."""

from collections.abc import Sequence

from gpugeo.config.names import axis_names
from gpugeo.equations.stokes.solution import SolutionFields
from gpugeo.materials.tensors import contracted
from gpugeo.particles.swarm import Swarm


def material_row(response: SolutionFields) -> dict[str, float]:
    """A material's work is the integral of stress : strain rate over its share."""
    space, device, model = response.space, response.space.device, response.equations.model
    power = contracted(response.stress_tensor, response.strain_rate_tensor)
    row = {
        "stress_mean": response.mean(response.stress),
        "stress_max": device.largest(response.stress),
    }
    if any(material.plasticity for material in model.materials.values()):
        row["yielding"] = response.mean(response.yielding)
    for name, fraction in zip(
        model.materials, response.in_rock(response.loading.matter["fractions"]), strict=True
    ):
        row[f"volume_{name}"] = space.mean(fraction) * space.geometry.total_volume
        row[f"work_{name}"] = space.mean(fraction * power) * space.geometry.total_volume
    return row


def path_row(response: SolutionFields, paths: Swarm, names: Sequence[str]) -> dict[str, float]:
    locator, device = response.equations.locator, response.space.device
    columns = dict(zip(axis_names(locator.mesh.dim), paths["position"].T, strict=True))
    for name, values in (
        ("pressure", response.pressure),
        ("temperature", response.loading.temperature),
    ):
        if values is not None:
            columns[name] = locator.interpolate(values, paths["cell"], paths["place"])
    table = device.to_host(device.xp.stack([paths["identity"] * 1.0, *columns.values()], axis=1))
    rows = sorted(row for own in locator.mesh.comm.gather(table.tolist()) for row in own)
    return {
        f"path_{name}_{column}": value
        for name, (_, *values) in zip(names, rows, strict=True)
        for column, value in zip(columns, values, strict=True)
    }
