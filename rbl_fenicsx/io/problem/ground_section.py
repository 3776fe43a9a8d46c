"""[mesh] around = "electrodes": one mesh for all surveys, and their electrodes on it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.conduction.experiment import Value
from rbl_fenicsx.errors import at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import size_check
from rbl_fenicsx.io.problem.keys import ProblemSection
from rbl_fenicsx.io.problem.survey_section import buried_marks, electrode_positions, has_poles, read_survey_section
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.ground.meshing import FAR, mesh_around


class GroundSurveys:
    """Creating it and its methods are collective."""

    def __init__(self, comm: MPI.Comm, keys: ProblemSection, folder: Path) -> None:
        self._keys, self._folder, self._has_poles = keys, folder, []
        positions, marks = [], list[Any]()
        for number, survey in enumerate(keys.survey, start=1):
            with at(f"survey[{number}]"):
                positions.append(electrode_positions(comm, survey, folder))
                marks.append(buried_marks(comm, survey, folder))
                self._has_poles.append(has_poles(comm, survey, folder))
        # Surveys may share electrodes. Those of the first keep their numbers, for the messages.
        places = {tuple(point): row for row, point in enumerate(positions[0])}
        points = list(positions[0])
        for point in np.concatenate(positions):
            if places.setdefault(tuple(point), len(points)) == len(points):
                points.append(point)
        self._rows = [[places[tuple(point)] for point in own] for own in positions]
        buried = None
        if all(own is not None for own in marks):
            buried = np.zeros(len(points), dtype=bool)
            buried[np.concatenate(self._rows)] = np.concatenate(marks)
        mesh, check = keys.mesh, size_check(comm, keys.mesh.degree)
        with at("mesh"):
            choices = mesh.body, mesh.profile, mesh.surface, any(self._has_poles), buried
            self._ground = mesh_around(comm, np.array(points), *choices, check)

    @property
    def account(self) -> str:
        """A line for the files that were read."""
        ground = self._ground
        model = "3D" if ground.dimension == 3 else "2.5D" if ground.profile else "plane"
        return f"the electrodes' positions, for a {model} mesh: {'; '.join(ground.notes)}"

    def domain(self, refinements: int) -> Domain:
        domain: Domain = self._ground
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
