"""The operators assembled by scikit-fem, which shares no code with the kernels."""

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree
from skfem.helpers import ddot, div, dot, grad, sym_grad


class Oracle:
    """Matrices in gpugeo's numbering, matched by coordinates. Coefficients are functions of x."""

    def __init__(self, space):
        self.mesh, self.dim = space.mesh, space.mesh.dim
        mesh = (skfem.MeshQuad if self.dim == 2 else skfem.MeshHex).init_tensor(
            *self.mesh.roots.edges
        )
        element = getattr(skfem, f"Element{'Quad' if self.dim == 2 else 'Hex'}{space.degree}")()
        self.scalar = skfem.Basis(mesh, element, intorder=5)
        self.vector = skfem.Basis(mesh, skfem.ElementVector(element), intorder=5)
        self.constant = self.vector.with_element(
            skfem.ElementQuad0() if self.dim == 2 else skfem.ElementHex0()
        )
        self.nodes = KDTree(self.scalar.doflocs.T).query(space.coordinates())[1]
        self.unknowns = (self.nodes[:, None] * self.dim + np.arange(self.dim)).ravel()
        centres = mesh.p[:, mesh.t].mean(axis=1).T
        self.cells = KDTree(centres).query(
            self.mesh.place(np.arange(len(centres)), 0 * centres + 0.5)
        )[1]
        self._centres, self._sizes = (
            centres.T[..., None],
            np.ptp(mesh.p[:, mesh.t], axis=1)[..., None],
        )

    def viscous(self, viscosity):
        form = skfem.BilinearForm(
            lambda u, v, w: 2 * viscosity(w.x) * ddot(sym_grad(u), sym_grad(v))
        )
        return form.assemble(self.vector)[self.unknowns][:, self.unknowns]

    def divergence(self):
        x = np.array(self.vector.global_coordinates())
        modes = [1 + 0 * x[0], *(2 * (x - self._centres) / self._sizes)]
        form = skfem.BilinearForm(lambda u, q, w: -div(u) * q * w.mode)
        blocks = [form.assemble(self.vector, self.constant, mode=m)[self.cells] for m in modes]
        order = np.arange(len(modes) * len(self.cells)).reshape(len(modes), -1).T.ravel()
        return sparse.vstack(blocks).tocsr()[order][:, self.unknowns]

    def stokes(self, viscosity):
        divergence = self.divergence()
        return sparse.block_array(
            [[self.viscous(viscosity), divergence.T], [divergence, None]]
        ).tocsr()

    def transport(self, velocity, storage, diffusivity, upwinding):
        """All but the Laplacian in the upwind residual, which scikit-fem's elements lack."""

        def form(u, v, w):
            flow = np.array(velocity(w.x))
            rate = storage(w.x) * u + dot(flow, grad(u))
            test = v + upwinding(w.x) * dot(flow, grad(v))
            return rate * test + diffusivity(w.x) * dot(grad(u), grad(v))

        return skfem.BilinearForm(form).assemble(self.scalar)[self.nodes][:, self.nodes]

    def streamline_load(self, velocity, source):
        """The integral of source * velocity . grad v."""
        form = skfem.LinearForm(lambda v, w: source(w.x) * dot(np.array(velocity(w.x)), grad(v)))
        return form.assemble(self.scalar)[self.nodes]
