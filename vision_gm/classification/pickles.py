"""Open estimators that releases 0.1 and 0.2 pickled with their private classes inside.

Importing this module puts a stand-in where each such class was, so no real module may take one of
the names in `_OLD_MODULES`. A pickle names the estimator first, and so has imported this module by
the time that the old classes are looked up. The estimator's `__setstate__` then calls
`pop_old_model`. Later pickles hold only plain arrays, and need none of this.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

_OLD_MODULES = ("calibration", "first_stage", "glyphs", "library", "settings", "shelf")
_OLD_BLOCK_FIELDS = ("keys", "n_nodes", "shapes", "starts", "strokes", "edges", "inks")


class _StandIn:
    """Takes the place of any old class, and keeps whatever attributes the pickle gives it."""

    values: tuple

    def __new__(cls, *values: Any) -> "_StandIn":
        """Keep the constructor's arguments as `values`, since a named tuple is pickled as those."""
        stand_in = super().__new__(cls)
        stand_in.values = values
        return stand_in


class _OldModule(ModuleType):
    """Takes the place of a module that no longer exists."""

    def __getattr__(self, name: str) -> type:
        """Return `_StandIn` for any capitalised name, which a class would have."""
        if not name[:1].isupper():
            raise AttributeError(name)
        return _StandIn


for _module in _OLD_MODULES:
    _name = f"{__package__}.{_module}"
    sys.modules.setdefault(_name, _OldModule(_name))


def pop_old_model(state: dict[str, Any]) -> dict[str, Any] | None:
    """Remove an old fitted model from an estimator's unpickled `state`, and convert it.

    Returns the fields of a `StoredClassifier`, or None if the state holds no such model.
    """
    if model := state.pop("_model", None):  # release 0.2
        library, codes = model.library, model.library.codes
        blocks = []
        for box in library.shelf.boxes:
            block = dict(zip(_OLD_BLOCK_FIELDS, box.values, strict=True))
            blocks.append(block | {"ink_starts": block["starts"][:, -1]})
    elif library := state.pop("_library", None):  # release 0.1
        codes = state.pop("_codes")
        pixels = np.concatenate([ink.ravel() for ink in library.inks])
        blocks = [{"ink": pixels, "shapes": np.array([ink.shape for ink in library.inks])}]
    else:
        return None
    parameters = {name: state[name] for name in ("n_neighbors", "weights", "shortlist", "n_jobs")}
    # `values` belongs to the stand-in, and is no option.
    parameters |= {name: value for name, value in vars(library.options).items() if name != "values"}
    return {
        "parameters": parameters,
        "classes": state["classes_"],
        "codes": codes,
        "blocks": blocks,
        "facts": {},
        "derived": {},
    }
