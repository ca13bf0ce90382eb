"""Turns the parts of a version 1 checkpoint into those of version 2.

Version 1 held raw rows, whose layout is frozen here. Nothing in this file may follow a later
change to the rows of a window, or to the names in version 2.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dr_opt._base.errors import DataError
from dr_opt._base.types import Floats
from dr_opt._estimators.stored.signature import by_equation, declarations
from dr_opt._model.compiled import Compiled
from dr_opt._model.dynamics import Dynamics

State = dict[str, Any]

_MISREAD = (
    "This version 1 checkpoint does not name its values, and they do not fit the plant's equations "
    "in the order expected. Declare the plant's priors as they were, or start afresh."
)
_UNBALANCED = 0.01
"""A residual above this share of its terms shows values under wrong names: a solve leaves less."""
_NODE_COLUMNS = ("time", "element_length", "is_sample", "redrawn", "drift_span", "unsolved")
_RENAMED = {
    "settings": "settings",
    "count": "samples",
    "first": "first_time",
    "failures": "failures",
    "deaf": "all_discounted",
    "pending": "readings_pending",
    "grown": "rescale",
    "origin": "time_origin",
    "time": "last_time_given",
    "longest": "longest_element",
}
_NETWORK = {
    "names": "names",
    "interval": "interval",
    "y_centre": "reading_centres",
    "y_unit": "reading_units",
    "u_centre": "input_centres",
    "u_unit": "input_units",
    "x_centre": "estimate_centres",
    "x_unit": "estimate_units",
    "delays": "delays",
    "inner": "hidden_weights",
    "outer": "output_weights",
    "sight": "observation_matrix",
    "stride": "step_sizes",
    "scatter": "training_covariance",
    "variance": "error_variances",
    "growth": "variance_per_trace",
    "low": "lowest",
    "high": "highest",
    "gap": "longest_gaps",
    "misfit": "largest_misfits",
}
_RECENT = {
    "count": "samples",
    "y": "readings",
    "u": "inputs",
    "past": "estimates",
    "traces": "traces",
    "unread": "gaps",
    "misfit": "misfits",
}
_STREAM = {
    "kind": "time_kind",
    "last": "last_time",
    "written": "last_time_given",
    "question": "last_counted",
    "answer": "last_answer",
    "recent": "counted",
    "floor": "forgotten_until",
    "leap": "doubted_time",
    "marks": "source_stamps",
}


def upgraded_signature(old: State, compiled: Compiled) -> State:
    """Name the parts of a plant's signature.

    Version 1 did not say which sensors are balances or which constants are inputs (it gave them
    the value 0), and of the correlation matrix R it kept only R sqrt(2, 3, ...). These are taken
    from the present plant, as far as it agrees with what was kept.
    """
    names, ours = list(old["variables"]), declarations(compiled)
    errors = {
        label: {"reads": names[int(read)], "relative_sigma": share, "least_sigma": least}
        for label, (read, share, least, _) in old["meters"].items()
    }
    balances = {name: errors.pop(name) for name in ours["uncertain balances"] if name in errors}
    correlation = compiled.sensors.correlation
    products = correlation @ np.sqrt(np.arange(correlation.shape[0]) + 2.0)
    changed = {
        label: None if np.isclose(numbers[3], product, 1e-12, 0.0) else numbers[3]
        for (label, numbers), product in zip(old["meters"].items(), products, strict=False)
    }
    inputs = {
        n: i for n, (i, value) in old["constants"].items() if n in ours["inputs"] and not value
    }
    # Each name was stored with its last row, and the rows of a two-sided constraint are adjacent.
    rows: list[str] = []
    for name, (last,) in old["constraints"].items():
        rows += [name] * (last + 1 - len(rows))
    return {
        "variables": _columns(names, old["points"]),
        "equations": by_equation(rows, old["residuals"]),
        "meters": errors,
        "uncertain balances": balances,
        "correlations": ours["correlations"] | changed,
        "inputs": inputs,
        "constants": {n: value for n, (_, value) in old["constants"].items() if n not in inputs},
        "drifts": {name: drift for name, (drift,) in old["drifts"].items()},
        "jumps": dict.fromkeys(old["jumps"], True),
        "units of time": dict.fromkeys(old["units of time"], True),
    }


def upgraded_window_state(old: State, compiled: Compiled) -> State:
    """Name the parts of the state of a moving horizon or a recursive filter."""
    rows, (*scales, interval) = VersionOneRows(compiled), old["sizes"]
    if len(scales[0]) != len(rows.unknowns) + 3 * len(rows.inner):
        raise DataError(_MISREAD)
    window = old["window"]
    if window and not rows.solves_the_equations(window[0], window[1], scales[0]):
        raise DataError(_MISREAD)
    return {
        "version": 2,
        **{new: old[name] for name, new in _RENAMED.items()},
        "last_sample": None if old["newest"] is None else rows.last_sample(old["newest"]),
        "window": window and rows.window(*window),
        "next_arrival_cost": rows.gaussian(old["arrival"]),
        "scales": _columns(rows.unknowns, np.array(scales)),
        "scales_interval": interval,
        "weakly_identified": {rows.unknowns[i]: left for i, left in old["wary"].items()},
        "repeats": dict(zip(rows.tags, map(list, zip(*old["frozen"], strict=True)), strict=True)),
        "jumps_reported": [list(jump) for jump in old["steps"]],
    }


def upgraded_network_state(old: State, compiled: Compiled) -> State:
    """Rename the parts of the state of a neural filter."""
    return {
        "version": 2,
        "network": {new: old["trained"][name] for name, new in _NETWORK.items()},
        "recent": {new: old["running"][name] for name, new in _RECENT.items()},
        "first_time": old["times"][0],
        "last_time": old["times"][1],
        "time_origin": old["origin"],
        "held_inputs": dict(zip(compiled.inputs, old["held"], strict=True)),
    }


def upgraded_stream_state(old: State) -> State:
    """Rename the parts of the state of a stream. Its estimator upgrades its own."""
    return {
        "version": 2,
        "settings": old["settings"],
        "estimator": old["engine"],
        **{new: old["memory"][name] for name, new in _STREAM.items()},
    }


class VersionOneRows:
    """Reads the two rows that version 1 held for each node.

    A point: the states, the free unknowns, the determined ones, and then three times the states
    and the algebraic unknowns, at the Radau points of the element. All but the states are in the
    order of the plant's unknowns.

    The data: six numbers (`_NODE_COLUMNS`), the constants (inputs first), the held inputs, then
    for each sensor its reading, its sigma (NaN if unread) and its weight, the whitening matrix,
    and for each carried unknown its noise and its jump.
    """

    def __init__(self, compiled: Compiled) -> None:
        dynamics, names = compiled.part(Dynamics), compiled.names
        self._compiled, self._imposed = compiled, dynamics.rows
        states = [names[i] for i in compiled.rates.values()]
        determined = sorted(dynamics.determined.tolist())
        taken = {*determined, *compiled.rates.values()}
        self.carried = states + [name for i, name in enumerate(names) if i not in taken]
        self.unknowns = self.carried + [names[i] for i in determined]
        algebraic = [names[i] for i in determined if i not in compiled.rates]
        self.inner = states + algebraic if states else []
        self.tags, self._balances = compiled.sensors.tags, list(compiled.errors.values())
        self._inputs, self._constants = list(compiled.inputs), list(compiled.constants)
        sensors = len(self.tags) + len(self._balances)
        self._ends = np.cumsum([6, len(self._constants), len(self._inputs), *[sensors] * 3])

    def solves_the_equations(self, points: Floats, data: Floats, scale: Floats) -> bool:
        """Check the names of the columns, which rest on today's choice of the free unknowns."""
        equations = self._compiled.equations
        order = np.argsort([self._compiled.unknowns[name] for name in self.unknowns])
        x, constants = points[-1, order], np.split(data[-1], self._ends)[1]
        residuals, jacobian = equations.linearise(x[None], constants[None], data[-1, 0])
        terms = np.abs(jacobian) * np.maximum(np.abs(x), scale[order])[equations.pattern.columns]
        unbalanced = np.abs(residuals) > _UNBALANCED * equations.pattern.row_maximum(terms)
        return not unbalanced[0, self._imposed].any()

    def window(
        self, points: Floats, data: Floats, prior: Floats | None, opening: bool, variances: Floats
    ) -> State:
        """Name the parts of a window."""
        node, constants, held, read, sigma, weights, rest = np.split(data, self._ends, axis=1)
        readings = np.where(np.isnan(sigma), np.nan, read)
        interior = points[:, len(self.unknowns) :].reshape(3 * len(points), -1)
        return {
            **_columns(_NODE_COLUMNS, node),
            "constants": _columns(self._constants, constants),
            "held_inputs": _columns(self._inputs, held),
            "readings": _columns(self.tags, readings),
            "balance_errors": _columns(self._balances, readings[:, len(self.tags) :]),
            "weights": _columns(self.tags, weights),
            "jumps": _columns(self.carried, rest[:, rest.shape[1] - len(self.carried) :]),
            "values": _columns(self.unknowns, points),
            "collocation_values": _columns(self.inner, interior),
            "variances": dict(zip(self.unknowns, variances.tolist(), strict=True)),
            "starts_at_first_sample": opening,
            "arrival_cost": self.gaussian(prior),
        }

    def last_sample(self, data: Floats) -> State:
        """Take the time and the held inputs from the data of the newest sample."""
        held = np.split(data, self._ends)[2].tolist()
        return {"time": float(data[0]), "held_inputs": dict(zip(self._inputs, held, strict=True))}

    def gaussian(self, prior: Floats | None) -> State | None:
        """Name an arrival cost, which was held as its mean beside its covariance factor."""
        if prior is None:
            return None
        mean, factor = prior[:, 0].tolist(), prior[:, 1:]
        return {"names": self.carried, "mean": mean, "covariance_factor": factor}


def _columns(names: Sequence[str], table: Floats) -> dict[str, list[float]]:
    return dict(zip(names, table[:, : len(names)].T.tolist(), strict=True))
