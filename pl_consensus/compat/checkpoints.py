"""The arrays that the checkpoints of releases 0.1.0 and 0.2.0 lack, or hold in another layout."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pl_consensus.compat.baselines import read_baseline
from pl_consensus.consensus.learning.screen import Screen
from pl_consensus.model.family import Array, prefixed, restored


def upgraded(state: Mapping[str, Array], members: Sequence[str]) -> dict[str, Array]:
    """A sensor's state of any release, as this one would have written it."""
    state = dict(state)
    # Release 0.1.0 covered one span of slots, and had no marks.
    if "spans" not in state:
        state["spans"] = restored(state, "span", (2,))[None]
    no_marks = {"marked_slots": np.empty(0, int), "marks": np.empty(0), "marking": np.zeros(2)}
    state = no_marks | state
    for prefix in [name.removesuffix("left_out") for name in state if name.endswith("left_out")]:
        state = prefixed(_defaults_of_a_learner(state, prefix), prefix) | state

    if "detector_baseline" in state:
        numbers = restored(state, "detector_baseline", (-1,))
        if len(numbers):
            state["detector_baseline"] = read_baseline(members, numbers).packed()
        # Release 0.2.0 counted no readings, and so is due for a baseline at once.
        state.setdefault("detector_counts", np.tile([[0.0], [1.0], [0.0]], len(members)))
    return state


def _defaults_of_a_learner(state: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """Release 0.1.0 screened nothing, and in release 0.2.0 the latest row always waited."""
    columns = int((state[f"{prefix}left_out"] == 0).sum())
    defaults = Screen(columns, enabled=False, hold_back=False).state()
    defaults["needed"] = np.array(0.0)
    if f"{prefix}waiting_slots" in state:
        defaults["last_slot"] = state[f"{prefix}waiting_slots"]
    return defaults
