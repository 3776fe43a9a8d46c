"""How much of a residual is independent from one reading to the next. All of it is collective."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.from_model import placement_of
from rbl_fenicsx.examination.pattern import NEIGHBOURS
from rbl_fenicsx.model.full import FullModel


class Whiteness:
    """A pattern is alike in neighbouring readings, and so shows in their products. Noise adds nothing to them."""

    def __init__(self, model: FullModel) -> None:
        self._system = system = model.system
        own = system.weight.diagonal()
        self._links = (system.weight - sparse.diags(own)).tocsr()  # a field's mass matrix joins neighbouring nodes
        self._own = own * (abs(self._links) @ np.ones(len(own)) > 0.01 * own)
        of_own, of_links = system.ranks.sum(np.array([self._own.sum(), self._links.sum()]))
        self._links *= of_own / (of_links or 1.0)
        self._sensors = []
        for rows in placement_of(model).readings:
            if rows.places is not None and rows.count > NEIGHBOURS:
                points = np.round(rows.everywhere(rows.points, system.ranks) / model.length, 9)
                self._sensors.append((rows, own[rows.rows] ** 0.5, KDTree(points).query(points, 3)[1][:, 1:]))

    def share(self, residual: Array) -> tuple[float, float]:
        """Return the white share of the squared norm, and the part of it that lies in fields.

        It is about 1 for noise, 0 for a smooth residual, and more than 1 where a fit has absorbed noise.
        """
        system = self._system
        pattern, of_fields = system.ranks.sum(np.array([residual @ (self._links @ residual), self._own @ residual**2]))
        total = system.data_dot(residual, residual)
        of_others = total - system.ranks.sum(float(residual @ ((self._own > 0) * (system.weight @ residual))))
        white = of_fields - pattern + of_others
        for rows, roots, near in self._sensors:
            values = rows.everywhere(roots * residual[rows.rows], system.ranks)
            white -= values @ values[near].mean(axis=1)
        return (float(white / total), max(float(of_fields - pattern), 0.0) / total) if total else (1.0, 0.0)
