"""What `dr-opt simulate` plays: the times, and the values that drive the plant."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dr_opt as dr
from dr_opt._base.errors import DataError, ModelError, listing
from dr_opt._cli.data import load_data, read_data
from dr_opt._cli.model import ModelArgument
from dr_opt._cli.options import FileOptions
from dr_opt._cli.output import tell

if TYPE_CHECKING:
    from dr_opt._pyomo.plant import Plant
    from dr_opt._simulation.simulate import Simulation

MOST_SAMPLES = 10_000_000
_SAMPLES = 101


def own_run(source: ModelArgument, seed: int) -> "Simulation | None":
    """The run that a model file defines, if it does."""
    simulated = source.hook("simulated")
    if simulated is None:
        return None
    run = simulated(seed)
    if not isinstance(run, dr.Simulation):
        raise ModelError(
            f"simulated() in {source.path} returned {type(run).__name__}. "
            "End it with: return dr.simulate(...)"
        )
    return run


def grid(plant: "Plant", every: float | None, samples: int | None) -> tuple[Any, dict[str, Any]]:
    """Even times that span the model's time set, unless told otherwise; and no inputs."""
    import numpy as np

    from dr_opt._pyomo.plant import compiled_form

    naming = compiled_form(plant).naming
    first, span = naming.start, naming.span or 0.0
    if every is None:
        samples = samples or _SAMPLES
        every = span / max(samples - 1, 1) or 1.0
    count = samples or (span / every * (1 + 1e-12) + 1 if span else _SAMPLES)
    if count > MOST_SAMPLES:
        raise DataError(f"--every {every:g} gives over {MOST_SAMPLES:,} samples. Give --samples.")
    return first + every * np.arange(int(count)), {}


def from_data(plant: "Plant", data: Path, files: FileOptions) -> tuple[Any, dict[str, Any]]:
    """The times in DATA, and those of its columns that can drive the plant."""
    from dr_opt._files.suit import suit_times
    from dr_opt._pyomo.plant import compiled_form

    frame = read_data(data, files)
    suit_times(frame, plant, str(data), plain=files.dates == "number")
    free = [*compiled_form(plant).constants, *free_variables(plant)]
    names = {name: name for name in free} | {col: name for name, col in plant.inputs.items()}
    used = [column for column in frame.columns if column in names]
    if others := [column for column in frame.columns if column not in names]:
        tell(f"Warning: {data}: left out, as they are no inputs of the plant: {listing(others)}.")
    return frame.index, {names[column]: frame[column] for column in used}


def operating_point(
    source: ModelArgument, files: FileOptions, given: Collection[str]
) -> dict[str, float]:
    """For a steady-state model that leaves values open, those of its own readings, reconciled."""
    plant = source.plant
    if plant.dynamic or not (source.readings or source.sample):
        return {}
    free = free_variables(plant)
    if not any(math.isnan(value) and name not in given for name, value in free.items()):
        return {}
    values = dr.reconcile(plant, load_data(source, None, files).iloc[0]).variables["value"].dropna()
    tell("The true values that were not set are those of the model's own readings, reconciled.")
    return {name: float(values[name]) for name in [*free, *plant.inputs] if name in values}


def free_variables(plant: "Plant") -> dict[str, float]:
    """The variables that no equation determines, each with its value in the model, or NaN."""
    from dr_opt._model.dynamics import Dynamics
    from dr_opt._pyomo.plant import compiled_form

    compiled = compiled_form(plant)
    guesses = compiled.guesses()
    guesses[[*compiled.biases.values(), *compiled.errors]] = 0.0
    return {compiled.names[i]: guesses[i] for i in compiled.part(Dynamics).free}
