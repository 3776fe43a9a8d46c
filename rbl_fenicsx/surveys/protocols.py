"""The named orders of a ring's readings, as pyEIT's `protocol.create` and EIDORS's `mk_stim_patterns` make them."""

import re

import numpy as np

from rbl_fenicsx.arrays import Indices, Mask
from rbl_fenicsx.errors import InputError

_STEP = r"adjacent|opposite|skip[ _-]?\d{1,3}"
_PROTOCOL = re.compile(rf"({_STEP})(?: ?/ ?({_STEP}))?([ ,_-]+rotat(?:ed|ing))?")


def _distance(step: str, count: int) -> int:
    distance = {"adjacent": 1, "opposite": count // 2}.get(step) or int(re.sub(r"\D", "", step) or 0) + 1
    if distance >= count or (step == "opposite" and count % 2):
        raise InputError(f'a ring of {count} electrodes has no "{step}" pairs. Check protocol and electrodes.')
    return distance


def protocol_rows(name: str, count: int) -> tuple[Indices, Mask]:
    """Return a, b, m and n of every pair under every injection, and mark the rows whose pair carries no current.

    The two programs reverse one dipole each, so both read the next electrode's potential minus the first's.
    """
    if not (found := _PROTOCOL.fullmatch(name.strip().lower())):
        raise InputError(
            f'protocol = "{name}" is not known. Give "adjacent", "opposite" or such as "skip 2"; two of them, for '
            'injections and pairs, as in "opposite/opposite"; and "rotated" after it if pairs begin at the injection.'
        )
    injected = _distance(found[1], count)
    measured = _distance(found[2] or ("adjacent" if found[1] == "opposite" else found[1]), count)
    a, first = np.divmod(np.arange(count**2), count)
    first = first + a * bool(found[3])
    abmn = np.column_stack([a, a + injected, first + measured, first]) % count + 1
    return abmn, (abmn[:, :2, None] != abmn[:, None, 2:]).all(axis=(1, 2))
