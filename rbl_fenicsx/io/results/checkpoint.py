"""Checkpoints: `checkpoint.json` names the arrays in `checkpoint.data/`.

New arrays go to a new file, and then the manifest is replaced in one step, so a kill at any
moment leaves a whole checkpoint. A snapshot is written once, however many checkpoints use it.
"""

import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.exchange import Redistribution
from rbl_fenicsx.io.files import replace_file, writing
from rbl_fenicsx.io.results.array_store import ArrayStore, Entry
from rbl_fenicsx.io.results.fingerprint import fingerprint, first_difference
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.methods.control.state import Candidate, Iterate, Progress, State
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import from_root, on_root
from rbl_fenicsx.reduced.snapshots import Snapshot, SnapshotModel

FORMAT = 3  # 1 has no subdomains of its own, and in 1 and 2 the Newton method remembers other things
_RENAMED = {"least_noise": "estimate", "weight": "alpha", "spring": "damping"}
_NUMBERS = (
    *("steps", "outer_steps", "effort", "step", "damping", "start_factor", "derivative_norm"),
    *("refinements", "pde_solves", "setup_solves"),
)
_SHAPING_SETTINGS = ("method", "step", "momentum", "variable", "penalty")
WORTH_SYNCING = 5.0  # seconds of work; a kill needs no sync, only a crash of the machine does


def newton_of_today(stored: dict[str, Any]) -> dict[str, Any]:
    """Take what release 0.3 kept of the reduced Newton method to the names of its parts."""
    renamed = {_RENAMED.get(name, name): value for name, value in stored.items() if name != "gains"}
    # α goes with about the level's power 3/2, and the level now takes the factor that α had.
    return renamed | {"level": stored.get("noise", 0.0) * stored.get("restraint", 1.0) ** (2 / 3)}


def _newton(manifest: dict[str, Any]) -> dict[str, Any]:
    """What format 1 knew of its weight means nothing under today's rule, which finds its own at once."""
    stored = manifest.get("newton", {})
    if manifest["format"] == 1:
        stored = {name: stored[name] for name in ("factors", "radius", "dropped") if name in stored}
    return newton_of_today(stored) if manifest["format"] < 3 else dict(stored)


class Checkpoint:
    """The checkpoint of one problem in one folder. All methods are collective."""

    def __init__(self, folder: Path, problem: Problem, settings: Settings) -> None:
        self._comm, self._first_problem = problem.mesh.comm, problem
        self.path = folder / "checkpoint.json"
        self._store = ArrayStore(self._comm, folder / "checkpoint.data")
        self._fingerprint = fingerprint(problem)
        self._settings = {name: getattr(settings, name) for name in _SHAPING_SETTINGS}
        self._durable_from = time.monotonic() + WORTH_SYNCING
        self.begin_again(problem)

    def begin_again(self, problem: Problem) -> None:
        """Go on with other subdomains, or with a new basis, which numbers its snapshots from 0."""
        self._subdomains, self._discretisation = problem.subdomains, problem.discretisation
        self._parameters = problem.subdomains.parameters
        self._lasting: dict[str, Entry] = {}

    def save(self, state: State, reduced: SnapshotModel | None) -> None:
        """Raises `OutputError` on all ranks if it cannot, and then the former checkpoint stands."""
        held = range(reduced.enrichments - len(reduced), reduced.enrichments) if reduced else range(0)
        passing = {"sigma": state.iterate.sigma, "anchor": state.iterate.anchor, "origin": state.origin}
        passing |= {f"candidate {i}": candidate.sigma for i, candidate in enumerate(state.candidates)}
        arrays = self._new_lasting_arrays(reduced, held)
        arrays |= {name: values[self._parameters.owned] for name, values in passing.items()}
        kept = {
            name: entry for name, entry in self._lasting.items() if "/" not in name or int(name.split("/")[0]) in held
        }
        manifest = {
            "format": FORMAT,
            "problem": self._fingerprint,
            "settings": self._settings,
            "state": {name: getattr(state, name) for name in _NUMBERS},
            "newton": state.of_parts() | {"factors": state.factors, "dropped": state.dropped, "shifts": state.shifts},
            "age": state.iterate.age,
            "misfits": [candidate.misfit for candidate in state.candidates],
            "marks": state.marks,
            "history": state.history,
            "snapshots": list(held),
        }
        durable = self._comm.bcast(time.monotonic() > self._durable_from)

        def publish() -> None:
            replace_file(self.path, json.dumps({**manifest, "arrays": entries}).encode(), durable)
            self._store.keep_only(entries)

        with self._store.adding(arrays, durable) as added:
            entries = kept | added
            on_root(self._comm, publish)
        self._lasting = {name: entry for name, entry in entries.items() if name not in passing}

    def _new_lasting_arrays(self, reduced: SnapshotModel | None, held: range) -> dict[str, Any]:
        """Return the keys at the first save, and the snapshots that are not stored yet."""
        layout, owned = self._discretisation.layout, self._parameters.owned
        arrays: dict[str, Any] = {}
        if not self._lasting:
            on_root(self._comm, self._make_folder)
            arrays = {
                "nodes": layout.keys[layout.owned],
                "subdomains": self._parameters.ids[owned].astype(np.int64),
            }
            if self._subdomains is not self._first_problem.subdomains:
                arrays["cells"] = self._subdomains.cell_keys
                arrays["subdomain of each cell"] = self._parameters.ids[self._subdomains.of_cell].astype(np.int64)
        for index, number in enumerate(held):
            if reduced and f"{number}/sigma" not in self._lasting:
                sigma, *solutions = reduced.snapshot(index)
                arrays[f"{number}/sigma"] = sigma[owned]
                for name, solution in zip(("primal", "dual"), solutions, strict=True):
                    for experiment, part in enumerate(self._discretisation.split(solution)):
                        if experiment < self._discretisation.experiment_count or self._parameters.ranks.any(part.any()):
                            arrays[f"{number}/{name}/{experiment}"] = part[layout.owned]
        return arrays

    def _make_folder(self) -> None:
        with writing(self._store.folder):
            self._store.folder.mkdir(parents=True, exist_ok=True)

    def _manifest(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        with reading(self.path, "a checkpoint"):
            manifest = json.loads(self.path.read_bytes())
            if manifest["format"] > FORMAT:
                raise InputError(f"its format {manifest['format']} comes from a newer release. Upgrade rbl-fenicsx.")
            remedy = "Start afresh without resuming, or choose another folder."
            if part := first_difference(manifest["problem"], self._fingerprint):
                raise InputError(f"it belongs to another problem, with other {part}. {remedy}")
            for name, value in self._settings.items():
                # In format 1 the default that is now "auto" was called "tv".
                is_renamed = (manifest["format"], manifest["settings"][name], value) == (1, "tv", "auto")
                if manifest["settings"][name] != value and not is_renamed:
                    raise InputError(
                        f"it was made with {name} = {json.dumps(manifest['settings'][name])}. Set that. Or: {remedy}"
                    )
        return manifest

    def load(self) -> tuple[Problem, State, Iterator[Snapshot]] | None:
        """Return the problem on the stored subdomains and the iteration, if any. Snapshots are read on demand."""
        manifest = from_root(self._comm, self._manifest)
        if manifest is None:
            return None
        with reading(self.path, "a checkpoint"):
            entries, store = manifest["arrays"], self._store
            for entry in entries.values():  # find damage now, before anything is overwritten
                store.read(entry)
            problem = self._first_problem
            if "cells" in entries:
                to_cells = Redistribution(self._comm, store.read(entries["cells"]), problem.subdomains.cell_keys)
                labels = to_cells(store.read(entries["subdomain of each cell"]))
                problem = problem if problem.refines else problem.coarsened()
                problem = problem.on(problem.subdomains.relabelled(labels))
                self.begin_again(problem)
            to_nodes = Redistribution(self._comm, store.read(entries["nodes"]), self._discretisation.layout.keys)
            to_subdomains = Redistribution(self._comm, store.read(entries["subdomains"]), self._parameters.ids)

            def vector(name: str) -> Array:
                return to_subdomains(store.read(entries[name]))

            def solution(name: str) -> Array:
                whole = np.zeros(len(self._discretisation.system.load))
                for experiment, part in enumerate(self._discretisation.split(whole)):
                    # A joint basis keeps no dual solutions of a survey.
                    if experiment < self._discretisation.experiment_count or f"{name}/{experiment}" in entries:
                        part[:] = to_nodes(store.read(entries[f"{name}/{experiment}"]))
                return whole

            newton = _newton(manifest)
            state = State(
                Iterate(vector("sigma"), vector("anchor"), manifest["age"]),
                vector("origin"),
                [Candidate(misfit, vector(f"candidate {i}")) for i, misfit in enumerate(manifest["misfits"])],
                marks=[(effort, misfit) for effort, misfit in manifest["marks"]],
                history=[Progress(*row) for row in manifest["history"]],
                factors=newton.pop("factors", []),
                dropped=newton.pop("dropped", []),
                shifts=newton.pop("shifts", []),
                stored=newton,
                **manifest["state"],
            )
            numbers = manifest["snapshots"]
        snapshots = (Snapshot(vector(f"{n}/sigma"), solution(f"{n}/primal"), solution(f"{n}/dual")) for n in numbers)
        return problem, state, snapshots
