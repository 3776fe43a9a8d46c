"""The table [mesh]."""

from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal

from mpi4py import MPI

from pydantic import Field, model_validator

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.joints import count_pieces
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION, box
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import Seams, open_mesh, size_check
from rbl_fenicsx.io.problem.values import beside
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.ground.arrangement import Body
from rbl_fenicsx.surveys.ground.meshing import DEGREE
from rbl_fenicsx.validation import Count, Positive, Section, Whole


class MeshSection(Section):
    file: str | None = Field(None, description="the path of a mesh, in quotes")
    tags: list[str] | None = Field(None, description="a list of XDMF or DOLFIN XML files")
    seams: Seams | None = Field(None, description='"merge" or "keep"')
    cells: Annotated[list[Count], Field(min_length=1, max_length=3)] | None = Field(
        None, description="one to three positive whole numbers, such as [150, 150]"
    )
    size: list[Positive] | None = Field(None, description="a positive length for each axis")
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = Field(
        None, description='"triangle", "quadrilateral", "tetrahedron" or "hexahedron"'
    )
    degree: Annotated[Whole, Field(ge=1, le=2)] = Field(1, description="1 or 2")
    axisymmetric: bool = Field(False, description="true or false")
    around: Literal["electrodes"] | None = Field(None, description='"electrodes"')
    profile: bool | None = Field(None, description="true or false")
    body: Body | None = Field(None, description='"ground", "ring" or "column"')
    surface: float | None = Field(None, description="the elevation of level ground")
    ends: list[float] | None = Field(None, description="where a column ends, as in [0.0, 0.4]")

    @model_validator(mode="before")
    @classmethod
    def _around_by_default(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and not keys.keys() & {"file", "cells"}:
            return {"around": "electrodes", "degree": DEGREE, **keys}
        return keys

    def require_one_kind(self, has_survey: bool) -> None:
        given = [key for key in ("file", "tags", "seams", "cells", "size", "cell_type") if getattr(self, key)]
        if self.around and not has_survey:
            raise InputError("give a file, or a box with cells. Only a survey's electrodes can have a mesh made.")
        if self.around and (given := given + ["axisymmetric"] * self.axisymmetric):
            raise InputError(f"{given[0]} does not go with a mesh around the electrodes. Give a file or cells alone.")
        if not self.around and (self.body or self.ends or self.surface is not None):
            raise InputError('body, ends and surface are for around = "electrodes". Remove them, or the file or cells.')


def read_mesh(comm: MPI.Comm, keys: MeshSection, folder: Path, refinements: int) -> Domain:
    """Collective."""
    check = size_check(comm, keys.degree, refinements)
    if keys.file is not None and not (keys.cells or keys.size or keys.cell_type):
        tags = None if keys.tags is None else [beside(folder, name) for name in keys.tags]
        path = beside(folder, keys.file)
        opened = open_mesh(comm, path, check, tags, keys.seams)
        if opened.fault and keys.seams != "keep":
            raise InputError(f'{path}: {opened.fault} If it is meant, set seams = "keep".')
        if keys.seams != "keep" and (pieces := count_pieces(opened)) > 1 and comm.rank == 0:
            log.warning(
                f"{path}: it has {pieces} separate pieces, and nothing flows between them. If they should touch, close "
                'the gap; if not, seams = "keep" ends this warning.'
            )
        domain: Domain = opened
        for _ in range(refinements):
            domain = refine(domain)
        return domain
    if keys.cells is None or keys.file is not None or keys.tags is not None:
        raise InputError("give either a file, or a box with cells and optionally size and cell_type.")
    dimension = len(keys.cells)
    size, cell_type = (
        keys.size or [1.0] * dimension,
        keys.cell_type or ("interval", "triangle", "tetrahedron")[dimension - 1],
    )
    if not len(size) == CELL_DIMENSION[cell_type] == dimension:
        raise InputError(f"cells has {dimension} entries, so size and cell_type must be {dimension}D too.")
    check(prod(keys.cells) * {"triangle": 2, "tetrahedron": 6}.get(cell_type, 1), cell_type)
    return box(comm, [count * 2**refinements for count in keys.cells], size, cell_type)
