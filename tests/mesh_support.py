"""What the tests of mesh files share."""

import json

import meshio
import numpy as np

from support import DATA, cli

CASES = DATA / "cases"


def described(path, *words):
    done = cli("check", path, "--json", *words)
    assert done.status == 0, done.err
    return {key: value for key, value in json.loads(done.out).items() if key != "files_read"}


def named(description):
    return {(group["dimension"], group["name"] or group["number"]): group["count"] for group in description["groups"]}


def joints(description):
    """Return pieces, merged nodes, open facets, dropped cells, and whether cells overlap."""
    seams, overlaps = description["seams"], description["overlaps"]
    counts = seams["merged_nodes"], seams["open_facets"], overlaps["dropped_cells"]
    return description["pieces"], *counts, overlaps["cells"] > 0


def patch(nx, ny, low=(0, 0), high=(1, 1)):
    """Return the points and triangles of a rectangle."""
    x, y = np.meshgrid(np.linspace(low[0], high[0], nx + 1), np.linspace(low[1], high[1], ny + 1))
    first = (np.arange(nx) + (nx + 1) * np.arange(ny)[:, None]).ravel()[:, None]
    halves = [first + np.array(corners) for corners in ([0, 1, nx + 2], [0, nx + 2, nx + 1])]
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), np.concatenate(halves)


def write_patches(name, *patches):
    starts = np.cumsum([0, *(len(points) for points, _ in patches)])
    cells = np.concatenate([cells + start for (_, cells), start in zip(patches, starts, strict=False)])
    options = {"file_format": "gmsh22"} if name.endswith(".msh") else {}
    points = np.concatenate([points for points, _ in patches])
    meshio.write_points_cells(name, points, [("triangle", cells)], **options)
    return name
