"""The last temperature of an earlier run, as the start of a new one."""

from collections.abc import Callable

from gpugeo.device import Array
from gpugeo.errors import FieldError, GpugeoError, InputError
from gpugeo.mesh.roots import Roots
from gpugeo.store.fields import FieldReader
from gpugeo.store.folder import RunFolder
from gpugeo.store.sampling import Sampler

KEY = "heat.from_run"


def earlier_temperature(folder: str, roots: Roots) -> Callable[[Array], Array]:
    """A function of coordinates (n, dim) on the device."""
    try:
        arrays = FieldReader(RunFolder.existing(folder).fields).snapshot(-1).arrays()
    except GpugeoError as error:
        raise InputError(str(error), KEY) from None
    if "temperature" not in arrays or 2 + ("y" in arrays) != roots.dim:
        raise InputError(f"{folder} holds no {roots.dim}-D temperature. Name another run.", KEY)

    def temperature(coordinates: Array) -> Array:
        points = roots.device.to_host(coordinates)
        sampler = Sampler(arrays, points)
        # Two meshes of a curved wall differ by a sliver.
        if sampler.distances.max() > 0.1:
            place = ", ".join(f"{x:.4g}" for x in points[sampler.distances.argmax()])
            raise FieldError(
                f"that run's domain does not reach ({place}). Use the same domain.", KEY
            )
        return roots.device.asarray(sampler("temperature"))

    return temperature
