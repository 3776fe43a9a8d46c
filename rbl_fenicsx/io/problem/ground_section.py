"""[mesh] around = "electrodes": one mesh for all surveys, and their electrodes on it."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.experiment import Value
from rbl_fenicsx.errors import at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import size_check
from rbl_fenicsx.io.problem.body_choice import likeliest_body
from rbl_fenicsx.io.problem.keys import ProblemSection
from rbl_fenicsx.io.problem.survey_section import electrodes_to_mesh, plainest_readings, read_survey_section
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.assembly import require_room
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.ground.arrangement import Choices, possible_bodies, shared_places
from rbl_fenicsx.surveys.ground.meshing import FAR, mesh_around

FEWEST_NODES = 15  # for each electrode, times the degree squared; every mesh that is made has more


class GroundSurveys:
    """Creating it and its methods are collective."""

    def __init__(self, comm: MPI.Comm, keys: ProblemSection, folder: Path) -> None:
        self._keys, self._folder, lists, mesh = keys, folder, [], keys.mesh
        for number, survey in enumerate(keys.survey, start=1):
            with at(f"survey[{number}]"):
                lists.append(listed := electrodes_to_mesh(comm, survey, folder))
                require_room(listed.size, listed.size * FEWEST_NODES * mesh.degree**2, comm.size, "more than ")
        self._has_poles = [each.has_poles for each in lists]
        points = np.vstack([cast(Array, each.positions) for each in lists])
        self._rows = np.split(np.arange(len(points)), np.cumsum([each.size for each in lists])[:-1])
        marks = [each.buried for each in lists if each.buried is not None]
        buried = np.concatenate(marks) if len(marks) == len(lists) else None
        said = Choices(mesh.body, mesh.profile, mesh.surface, mesh.ends, buried)
        if any(survey.thickness for survey in keys.survey) and said.profile is None:
            said = said._replace(profile=False)
        with at("mesh"):
            make = partial(mesh_around, comm, points, poles=any(self._has_poles), check=size_check(comm, mesh.degree))
            bodies, surveys = possible_bodies(points[shared_places(points)[0]], said), []
            for rows, survey in zip(self._rows, keys.survey if bodies else (), strict=False):
                if (data := from_root(comm, partial(plainest_readings, survey, folder))) is not None:
                    surveys.append((rows, data))
            self._ground = likeliest_body(bodies, make, points, surveys) if surveys else make(said)

    @property
    def account(self) -> str:
        """A line for the files that were read."""
        ground = self._ground
        model = "3D" if ground.dimension == 3 else "2.5D" if ground.profile else "plane"
        return f"the electrodes' positions, for a {model} mesh: {'; '.join(ground.notes)}"

    def domain(self, refinements: int) -> Domain:
        domain: Domain = self._ground.affordable(refinements)
        size_check(domain.comm, self._keys.mesh.degree, refinements)(domain.global_cell_count, domain.cell_type.name)
        for _ in range(refinements):
            domain = refine(domain)
        domain.profile = self._ground.profile
        return domain

    def survey(self, domain: Domain, index: int, with_data: bool, frame: Readings | None = None) -> Survey:
        points = self._ground.electrodes[self._rows[index]]
        survey = read_survey_section(domain, self._keys.survey[index], self._folder, with_data, points, frame)
        is_open = self._has_poles[index] and not survey.boundary and any(group.name == FAR for group in domain.groups)
        return replace(survey, boundary=[Value(FAR, 0.0)]) if is_open else survey
