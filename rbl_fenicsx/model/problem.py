"""An inverse problem, checked and assembled."""

import copy
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem, mesh
from petsc4py import PETSc
from ufl.algorithms.map_integrands import map_integrands

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.forms import Conduction, ConductionInTime, depends_on_time
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient, NearestRow, cell_statistics
from rbl_fenicsx.fem.forms.jit import compiled_form
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.division import Divider
from rbl_fenicsx.fem.geometry.domain import Domain, as_domain
from rbl_fenicsx.fem.geometry.selection import Place
from rbl_fenicsx.fem.geometry.subdomains import Partition, Subdomains
from rbl_fenicsx.fem.own.affine import OwnForms
from rbl_fenicsx.fem.own.description import FormExperiment, Parameter
from rbl_fenicsx.fem.own.space import FormSpace
from rbl_fenicsx.model.contacts import require_sound_contacts
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import solve_start
from rbl_fenicsx.model.in_time.discretisation import InTime
from rbl_fenicsx.model.own_start import find_out, parameters_of, start_by_cell
from rbl_fenicsx.model.plausibility import check_plausibility, scale_is_free
from rbl_fenicsx.model.uniform_start import uniform_start
from rbl_fenicsx.notices import noted
from rbl_fenicsx.parallel import one_blas_thread
from rbl_fenicsx.surveys.description import Readings, Survey

Setup = Experiment | Survey | FormExperiment


class Problem:
    """What is to be recovered, on which mesh, and from which data.

    With `FormExperiment`, the start and bounds are those of each `Parameter`, and only `subdomains`, `fixed`, `truth`,
    `tags` and `names` apply.

    Args:
        mesh: A line, a plane, a solid, a surface in space or a submesh, of one cell type.
        experiments: One `Experiment`, `Survey` or `FormExperiment`, or a list of them that share what is sought.
        subdomains: The image's pixels. "auto" begins coarse and divides them at edges. Or the numbers of boxes along
            the axes, "tags" for one in each cell group, or "cells".
        start: A coefficient, averaged over each subdomain; or "auto", the uniform σ that fits best.
        degree: Of the Lagrange elements for u, 1 or 2.
        bounds: The least and greatest conductivity.
        fixed: Places whose cells keep their start value.
        truth: A coefficient against which the error is reported.
        capacity: For experiments in time: a coefficient, an `Unknown`, or a `Parameter` for a second image.
        anisotropy: Known factors on σ along the axes, or a dict from cell groups to such factors.
        axisymmetric: The mesh is the section of a body of revolution, with x the radius and y the axis.
        profile: The plane mesh is the section of a body that goes on unchanged across it (2.5D). False says
            that the plane model is meant.
        tags: MeshTags of cells, facets and vertices, whose values are the groups' numbers.
        names: For a group's name, its dimension and number.

    Attributes:
        mesh: The DOLFINx mesh.
        delta: The noise level in the data norm; None if an experiment has none.
        subdomain_count: The number of subdomains, fixed ones included; with "auto", those that a run begins with.
        scale_is_free: The data determine only ratios of conductivities, not a common factor.

    Raises:
        InputError: On all ranks.

    Example:
        >>> boxes = rbl.Problem(square, experiment, subdomains=(4, 4), start=1.0, bounds=(0.1, 10))
        >>> boxes.subdomain_count
        16
    """

    def __init__(
        self,
        mesh: mesh.Mesh | Domain,
        experiments: Setup | Sequence[Setup],
        *,
        subdomains: Partition = "auto",
        start: Coefficient = "auto",
        degree: int = 1,
        bounds: Sequence[float] | None = None,
        fixed: Sequence[Place] = (),
        truth: Coefficient | None = None,
        capacity: Coefficient | None = None,
        anisotropy: Anisotropy | None = None,
        axisymmetric: bool = False,
        profile: bool | None = None,
        tags: Sequence[mesh.MeshTags] = (),
        names: Mapping[str, tuple[int, int]] | None = None,
    ) -> None:
        began = time.perf_counter()
        experiments = [experiments] if isinstance(experiments, Setup) else list(experiments)
        plain: list[Any] = [entry for entry in experiments if not isinstance(entry, Survey)]
        for number, experiment in enumerate(plain, start=1):
            if not isinstance(experiment, Setup):
                raise InputError(f"experiment[{number}] is not understood. Use Experiment, FormExperiment or Survey.")
            if experiment.data is None:
                raise InputError(f"experiment[{number}] has no data. Give a field or sensors.")
        for number, survey in enumerate((entry for entry in experiments if isinstance(entry, Survey)), start=1):
            if survey.data is None:
                raise InputError(f"survey[{number}] has no data. Give its readings.")
            if isinstance(survey.data, Readings) and survey.data.voltages is None:
                raise InputError(f"survey[{number}]: {survey.data.origin.name} has no voltages. Give or simulate them.")
        self.warnings: list[str] = []
        self.finest: Problem | None = None  # the problem that this one is `coarsened` from
        self.files_read: list[str] = []
        self.description: dict[str, object] = {}
        with one_blas_thread(), noted(self.warnings):
            domain = as_domain(mesh, tags, names, axisymmetric, profile)
            self.mesh = domain.mesh
            keys = {"subdomains": subdomains, "start": start, "degree": degree, "bounds": bounds, "fixed": fixed}
            keys |= {"truth": truth, "anisotropy": anisotropy}
            self.arguments: Any = (experiments, keys) if len(plain) < len(experiments) else None  # to make it anew
            self.refines, finds_start = (isinstance(word, str) and word == "auto" for word in (subdomains, start))
            # Without a method, these run the reduced Newton method whatever their data are.
            self.needs_newton = self.refines or finds_start or domain.profile is not None
            self.needs_newton |= any(getattr(entry.noise, "each", None) for entry in experiments)
            self.found_level = 1.0  # or the start, if it is found and not given
            unused = {"start": not finds_start, "bounds": bounds is not None, "anisotropy": anisotropy is not None}
            unused |= {"degree": degree != 1, "axisymmetric": axisymmetric, "profile": bool(profile)}
            self._parameters = own = parameters_of(domain, experiments, unused)
            in_time = depends_on_time(experiments, capacity)
            self._second = [capacity] if isinstance(capacity, Parameter) else []
            if self._second and not (self._second[0].positive and self._second[0].function_space.mesh is self.mesh):
                raise InputError("capacity: its Parameter must be positive, and live on the problem's mesh.")
            finds_start, layers = finds_start and not own, max(len(own), 1 + len(self._second))
            fixed = [fixed] if isinstance(fixed, str | int) or callable(fixed) else fixed
            with at("conductivity.start"):
                if finds_start and len(fixed):
                    raise InputError("the cells in fixed keep their start value, and there is none. Give a start.")
                is_open = finds_start or own
                self._start_by_cell = np.ones(domain.cell_count) if is_open else cell_statistics(domain, start, 1)[0]
            uneven = None if finds_start or np.isscalar(start) else self._start_by_cell
            if self._second:
                uneven = self._start_by_cell = np.append(self._start_by_cell, start_by_cell(domain, self._second))
            if own:
                self._start_by_cell = start_by_cell(domain, own)
                rows = zip(own, self._start_by_cell.reshape(layers, -1), strict=True)
                uneven = np.hstack(
                    [row if p.positive else np.exp(row / (domain.ranks.largest(abs(row)) or 1)) for p, row in rows]
                )
            with at("conductivity"):
                if self.refines:
                    self._divider = Divider(domain)
                    self.subdomains = self._divider.first(
                        fixed, uneven, isinstance(start, Mapping) and layers == 1, layers
                    )
                else:
                    self.subdomains = Subdomains(domain, subdomains, fixed, layers)
            self.start = self._start(start)
            if finds_start and bounds is not None and len(bounds) == 2 and 0 < bounds[0] < bounds[1]:
                self.start = np.where(self.subdomains.layer == 0, (bounds[0] * bounds[1]) ** 0.5, self.start)
            with at("conductivity.bounds"):
                self.bounds = None if bounds is None else self._bounds(bounds)
            with at("conductivity.truth"):
                # A jump inside a cell needs many points; on a fine mesh such cells matter little.
                accuracy = 8 if domain.global_cell_count <= 100_000 else 2
                if truth is not None and len(own) > 1:
                    raise InputError("it cannot stand for several Parameters. Leave it out.")
                positive = all(each.positive for each in own)
                self.truth = None if truth is None else cell_statistics(domain, truth, accuracy, positive)
            self.discretisation: Discretisation
            self.scale_is_free = False
            if in_time:
                forms = ConductionInTime(Space(domain, degree), plain, capacity, anisotropy)
                self._discretise_in_time(forms, plain, finds_start)
            elif own:
                written = OwnForms(FormSpace(domain, plain[0].functions), plain, own)
                self.discretisation = Discretisation(written, self.subdomains, experiments)
                find_out(self.discretisation, self.start)
            else:
                self._discretise(Conduction(Space(domain, degree), plain, anisotropy), experiments, finds_start)
            if not in_time:
                self.scale_is_free = scale_is_free(self.discretisation)
                check_plausibility(self.discretisation, [] if own else plain, self.start, self.scale_is_free)
        self.delta = self.discretisation.delta if self.discretisation.noise_is_known else None
        self.subdomain_count = self.subdomains.parameters.count
        self.setup_seconds = time.perf_counter() - began

    def _discretise(self, forms: Conduction, experiments: Sequence[Setup], finds_start: bool) -> None:
        self.discretisation = discretisation = Discretisation(forms, self.subdomains, experiments)
        if finds_start:
            solved = uniform_start(discretisation, self.start, self.bounds)
            self.start, self.found_level = solved.sigma, discretisation.domain.ranks.largest(solved.sigma)
            self._start_by_cell *= self.found_level
        if finds_start or discretisation.surveys:
            require_sound_contacts(discretisation, self.start)
            discretisation.start_from(solved if finds_start else solve_start(discretisation, self.start))

    def _discretise_in_time(
        self, forms: ConductionInTime, experiments: Sequence[Experiment], finds_start: bool
    ) -> None:
        self.discretisation = in_time = InTime(forms, self.subdomains, experiments)
        domain, in_time.start_is_guessed = in_time.domain, finds_start
        if finds_start:  # one at which u crosses a good part of the mesh; the run searches from there
            capacity = domain.ranks.sum(float(forms.capacities @ domain.cell_sizes)) / domain.size
            level = capacity * domain.extent.max() ** 2 / 10 * min(each.slowest for each in in_time.shapes)
            self._start_by_cell[: domain.cell_count] = np.clip(level, *self.bounds or (0, np.inf))
            self.start = self.subdomains.mean(self._start_by_cell)

    def _start(self, start: Coefficient) -> Array:
        subdomains, domain = self.subdomains, self.subdomains.domain
        ids = subdomains.parameters.ids
        if isinstance(start, NearestRow) and len(start.values) == subdomains.parameters.count:
            # A former result is taken row by row: the nearest row can be another subdomain's.
            gaps = np.abs(start.points[ids] - subdomains.centroids)
            if domain.ranks.largest(gaps) < 1e-6 * domain.extent.max() and start.values.min() > 0:
                return start.values[ids]
        return subdomains.mean(self._start_by_cell)

    def on(self, subdomains: Subdomains) -> "Problem":
        """Return this problem on other subdomains. Collective."""
        other = copy.copy(self)
        other.subdomains, other.subdomain_count = subdomains, subdomains.parameters.count
        other.start = subdomains.mean(self._start_by_cell)
        other.discretisation = self.discretisation.repartitioned(subdomains)
        return other

    def reweighed(self, state: Array | None) -> "Problem":
        """Return this problem with the readings' weights that a fit calls for; itself if it has them. Collective."""
        return self.with_readings(self.discretisation.reweighed(state))

    def displaced(self, shifts: Sequence[Any]) -> "Problem":
        """Return this problem with each survey's electrodes shifted so, or by None not at all. Collective."""
        surveys = self.discretisation.surveys
        moved = [
            old.displaced(new if new is None else np.array(new)) for old, new in zip(surveys, shifts, strict=False)
        ]
        return self.with_readings(self.discretisation.with_surveys(moved or surveys))

    def with_readings(self, discretisation: Discretisation | None) -> "Problem":
        """Return this problem with other readings or weights on the same subdomains; itself for None."""
        if discretisation is None:
            return self
        other = copy.copy(self)
        other.discretisation = discretisation
        return other

    def coarsened(self) -> "Problem":
        """Return this problem on a few unions of its subdomains, where a run finds its way cheaply. Collective."""
        fine, other = self.subdomains, copy.copy(self)
        other._divider, other.finest = Divider(fine.domain, fine), self
        by_freedom = fine.relabelled(fine.parameters.free[fine.of_cell].astype(np.int64))
        return other.on(other._divider.coarse(by_freedom))

    def divisible(self) -> Mask:
        """Collective."""
        return self._divider.divisible(self.subdomains)

    def divided(self, wanted: Mask) -> "Problem":
        """Return this problem with the wanted subdomains divided; itself if none can be. Collective."""
        subdomains = self._divider.divided(self.subdomains, wanted)
        return self if subdomains.parameters.count == self.subdomain_count else self.on(subdomains)

    def _bounds(self, bounds: Sequence[float]) -> tuple[float, float]:
        if len(bounds) != 2 or not 0 < bounds[0] < bounds[1]:
            raise InputError(f"{list(bounds)} is no range of conductivities. Give [low, high] with 0 < low < high.")
        ranks, free = self.subdomains.domain.ranks, self.subdomains.parameters.free & (self.subdomains.layer == 0)
        least, most = ranks.smallest(self.start[free]), ranks.largest(self.start[free])
        if least < bounds[0] * (1 - 1e-12) or most > bounds[1] * (1 + 1e-12):
            raise InputError(f"the start runs from {least:g} to {most:g}, outside {list(bounds)}. Change one of them.")
        return float(bounds[0]), float(bounds[1])

    def affine_component(self, number: int) -> PETSc.Mat:
        """Assemble B^k, the stiffness form whose coefficient is the DG0 indicator of one subdomain.

        Args:
            number: The subdomain's row in conductivity.csv, from 0.

        Returns:
            A PETSc matrix without boundary conditions, which the caller destroys.

        Example:
            >>> component = problem.affine_component(0)
            >>> component.getSize()
            (289, 289)
            >>> _ = component.destroy()
        """
        if not 0 <= number < self.subdomain_count:
            raise InputError(f"there is no subdomain {number}. They are numbered 0 to {self.subdomain_count - 1}.")
        # Not at the top: once this module is loaded, some builds of h5py can no longer be imported.
        from dolfinx.fem.petsc import assemble_matrix

        subdomains, domain = self.subdomains, self.subdomains.domain
        inside = self.by_cell(subdomains.parameters.ids == number)
        layer = int(np.argmax(domain.ranks.sum(inside.sum(axis=1).astype(float))))
        if (form := self.discretisation.forms.factors[0].bilinear[layer]) is None:
            raise InputError(f'"{self.names[layer]}" is not in the first experiment\'s operator, and has no matrix.')
        indicator = domain.cell_function(inside[layer])
        matrix = assemble_matrix(compiled_form(domain.comm, map_integrands(lambda f: indicator * f, form)))
        matrix.assemble()
        return matrix

    @property
    def names(self) -> list[str]:
        """Those of the images that are recovered."""
        return [each.name for each in self._parameters] or ["conductivity", "capacity"][: self.subdomains.layers]

    def limits(self) -> Array:
        """Return the least and the greatest value of each local subdomain, as two rows."""
        by_layer = [each.bounds for each in self._parameters] or [self.bounds or (-np.inf, np.inf)]
        by_layer += [each.bounds for each in self._second]
        return np.where(
            self.subdomains.parameters.free, np.array(by_layer)[self.subdomains.layer].T, [[-np.inf], [np.inf]]
        )

    def by_cell(self, values: Array) -> Array:
        """Return a row for each image."""
        return self.subdomains.by_layer(values[self.subdomains.of_cell])

    def cell_function(self, values: Array, name: str, layer: int = 0) -> fem.Function:
        return self.subdomains.domain.cell_function(self.by_cell(values)[layer], name)

    def error(self, sigma: Array) -> float | None:
        """Return the L2 distance from the truth, if there is one. Collective."""
        if self.truth is None:
            return None
        (mean, variance), domain = self.truth, self.subdomains.domain
        squares = (self.by_cell(sigma)[0] - mean) ** 2 + variance
        return domain.ranks.sum(float(domain.cell_sizes @ squares)) ** 0.5
