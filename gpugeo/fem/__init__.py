"""Finite element spaces and the operators on them.

A *field* has values at nodes: (nodes,) or (nodes, components). Data at quadrature points is
(cells, points), with any components in front; a cell has 3^dim Gauss points. The docstring of
`gpugeo.mesh` defines reference coordinates, element nodes, faces and walls.
"""
