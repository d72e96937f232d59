"""Classifiers that were pickled with the private classes of earlier releases in them.

Importing this puts a stand-in where each such class was. A pickle names the estimator first, and
so has imported it by the time that they are looked up.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

_BLOCK_FIELDS = ("keys", "n_nodes", "shapes", "starts", "strokes", "edges", "inks")
_MODULES = ("calibration", "first_stage", "glyphs", "library", "settings", "shelf")


class _StandIn:
    """Takes any object's attributes, and any named tuple's values."""

    values: tuple

    def __new__(cls, *values: Any) -> "_StandIn":
        made = super().__new__(cls)
        made.values = values
        return made


class _EarlierModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if not name[:1].isupper():
            raise AttributeError(name)
        return _StandIn


for _name in (f"{__package__}.{module}" for module in _MODULES):
    sys.modules.setdefault(_name, _EarlierModule(_name))


def take_earlier_model(state: dict[str, Any]) -> dict[str, Any] | None:
    """Remove it from an estimator's state, and return the fields of a `StoredClassifier`."""
    if model := state.pop("_model", None):
        examples, codes = model.library, model.library.codes
        blocks = [dict(zip(_BLOCK_FIELDS, box.values, strict=True)) for box in examples.shelf.boxes]
        blocks = [block | {"ink_starts": block["starts"][:, -1]} for block in blocks]
    elif examples := state.pop("_library", None):
        codes, inks = state.pop("_codes"), examples.inks
        flat = np.concatenate([ink.ravel() for ink in inks])
        blocks = [{"ink": flat, "shapes": np.array([ink.shape for ink in inks])}]
    else:
        return None
    parameters = {name: state[name] for name in ("n_neighbors", "weights", "shortlist", "n_jobs")}
    parameters |= {
        name: value for name, value in vars(examples.options).items() if name != "values"
    }
    return {
        "parameters": parameters,
        "classes": state["classes_"],
        "codes": codes,
        "blocks": blocks,
        "facts": {},
        "derived": {},
    }
