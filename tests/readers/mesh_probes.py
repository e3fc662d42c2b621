"""Reads a mesh file through a case, and measures its regions and boundaries with Firedrake."""

import json
import warnings

import numpy as np

from firecontact import ModelWarning, read_case


def case_for(path, *overrides):
    case = path.with_name("case.toml")
    case.write_text(f"mesh.file = {json.dumps(path.name)}\nmaterial = [{{ young = 1, poisson = 0.25 }}]\n")
    return read_case(case, overrides)


def problem_for(path, *overrides):
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return case_for(path, *overrides).problem()


def _moments(corners):
    """Return the total size of some simplices, followed by their centroid."""
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (1, 1, 2, 6)[edges.shape[1]]
    return [sizes.sum(), *np.average(corners.mean(axis=1), axis=0, weights=sizes)]


def region(path, name):
    """Return the volume and the centroid of a region."""
    problem = problem_for(path, f"material.1={{young=2, poisson=0, region={name!r}}}")
    x = problem.mesh.coordinates
    chosen = problem.young.dat.data_ro[problem.young.cell_node_map().values[:, 0]] == 2
    return _moments(x.dat.data_ro[x.cell_node_map().values][chosen])


def surface(problem, markers=None):
    """Return the area and the centroid of a boundary, or of the whole surface. No kernel is compiled for it."""
    facets, x = problem.mesh.exterior_facets, problem.mesh.coordinates
    chosen = slice(None) if markers is None else np.concatenate([facets.subset(marker).indices for marker in markers])
    cells = x.exterior_facet_node_map().values[chosen]
    on_facet = np.arange(cells.shape[1]) != facets.local_facet_dat.data_ro[chosen].reshape(-1, 1)
    return _moments(x.dat.data_ro[cells[on_facet].reshape(len(cells), -1)])


def boundary(path, name):
    """Return the area and the centroid of a boundary."""
    problem = problem_for(path, f"support.boundary={json.dumps(name)}")
    return surface(problem, problem.supports[0].boundary)
