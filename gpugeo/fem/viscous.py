"""The viscous form of `kernels/viscous_form.cuh`, and its coefficients."""

from dataclasses import dataclass

from gpugeo.device import Array
from gpugeo.fem.operators import Form
from gpugeo.fem.space import Space


def viscous_form(
    space: Space,
    tangent: bool = False,
    laminate: bool = False,
    damping: bool = False,
    drag: bool = False,
) -> Form:
    """Return the form of 2 eta e(u) : e(v), where e is the strain rate.

    `tangent` adds the derivative of a nonlinear law, (n : e(u) + c p) (m : e(v)). Its coefficients
    come last: c, and the upper triangles of n and m. `ViscousCoefficients` has the other terms.
    """
    dim = space.mesh.dim
    count = 1 + laminate * (1 + dim) + tangent * (1 + dim * (dim + 1))
    if drag:
        count += 1
    elif damping:
        count += 1 + dim if space.mesh.roots.curved else 2
    return Form("viscous", dim, dim, count, tangent, laminate, damping or drag, drag)


@dataclass(frozen=True)
class ViscousCoefficients:
    """The coefficients of the viscous form. Each is (cells, points), or None for no such term."""

    viscosity: Array
    """eta, which in a laminate is that of stretching along the layers"""
    laminate: Array | None = None
    """(1 + dim, cells, points): the share by which shear along the layers is weaker, and then
    their unit normal"""
    damping: Array | None = None
    """k in the term k (u . up) (v . up), which stabilises the interfaces between densities"""
    surface_damping: Array | None = None
    """With that, a in the term (sum a u_z) (sum a v_z) on each vertical line of points, which
    stabilises a free surface"""
    drag: Array | None = None
    """k in the term k u . v, which stands for inertia. It excludes `damping`."""

    def form(self, space: Space, tangent: bool = False) -> Form:
        has_terms = (term is not None for term in (self.laminate, self.damping, self.drag))
        return viscous_form(space, tangent, *has_terms)

    def fields(self, space: Space) -> list[Array]:
        """Return the coefficients in the order in which the kernel takes them."""
        fields = [self.viscosity]
        if self.laminate is not None:
            fields.extend(self.laminate)
        if self.drag is not None:
            return [*fields, self.drag]
        if self.damping is None:
            return fields
        if space.mesh.roots.curved:
            return [*fields, self.damping, *space.geometry.up]
        if self.surface_damping is None:
            return [*fields, self.damping, space.device.zeros(space.point_shape)]
        return [*fields, self.damping, self.surface_damping]

    def equals(self, other: "ViscousCoefficients", space: Space) -> bool:
        """Return whether both have the same terms and values, on all ranks."""
        if self.form(space) != other.form(space):
            return False
        pairs = zip(self.fields(space), other.fields(space), strict=True)
        return not any(space.device.largest((ours != theirs) * 1.0) for ours, theirs in pairs)
