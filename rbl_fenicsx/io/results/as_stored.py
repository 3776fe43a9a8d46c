"""Release 0.3 meshed the ground without layers and screened no readings. Its runs are resumed as they began."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rbl_fenicsx.io.results.fingerprint import Fingerprint, fingerprint, first_difference
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.description import Survey
from rbl_fenicsx.surveys.ground.meshing import Ground


def _stored(folder: Path) -> Fingerprint | None:
    """Damage is reported by whoever loads the run."""
    for name in ("series.data/first.json", "checkpoint.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            parts = json.loads((folder / name).read_bytes())["problem"]
            return {part: list(map(float, values)) for part, values in parts.items()}
    return None


def as_stored(problem: Problem, folder: Path) -> Problem:
    """Return the problem as that release made it if the folder holds a run of that, and else itself. Collective."""
    stored = from_root(problem.mesh.comm, lambda: _stored(folder)) if problem.arguments else None
    if stored is None or not first_difference(stored, fingerprint(problem)):
        return problem
    (setups, keys), domain = problem.arguments, problem.subdomains.domain
    if isinstance(domain, Ground) and domain.unlayered:
        domain = domain.unlayered().as_profile(bool(domain.profile))
    former = Problem(domain, [replace(s, screen=False) if isinstance(s, Survey) else s for s in setups], **keys)
    former.files_read, former.description = problem.files_read, problem.description
    return problem if first_difference(stored, fingerprint(former)) else former
