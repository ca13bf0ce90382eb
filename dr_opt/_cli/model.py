"""Loading MODEL: a bundled plant, a Python file that defines `plant()`, or a flowsheet table."""

import importlib
import logging
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import dr_opt as dr
from dr_opt._base.errors import Error, ModelError, SolveError, suggestion
from dr_opt._cli.bundled import bundled, templates
from dr_opt._cli.operation import with_operation
from dr_opt._cli.options import FileOptions, protect, refuse
from dr_opt._cli.startup import import_libraries

if TYPE_CHECKING:
    from dr_opt._pyomo.plant import Plant


@dataclass(frozen=True)
class ModelArgument:
    """A plant, and what came with it."""

    path: Path
    plant: "Plant"
    readings: Mapping[str, float] | None = None
    """The values in a flowsheet table."""
    names: Mapping[str, Any] = field(default_factory=dict)
    """What a model file defines."""

    @property
    def sample(self) -> Path | None:
        """The data beside a model file, if there is any."""
        beside = self.path.with_suffix(".csv")
        return beside if self.readings is None and beside.is_file() else None

    def hook(self, name: str) -> Callable[..., Any] | None:
        """An optional function of the model file, with its errors traced to their line."""
        function = self.names.get(name)
        return _as_user_code(self.path)(function) if callable(function) else None


def load_model(
    model: str, files: FileOptions | None = None, forward_only: bool = False
) -> ModelArgument:
    """The plant that the MODEL argument stands for, with `--meters` applied."""
    files = files or FileOptions()
    plants = bundled()
    path = plants.get(model, Path(model))
    if not path.is_file():
        if model in templates():
            raise ModelError(f"{model} is a workbook. Copy it first: dr-opt examples {model}")
        hint = f" {suggestion(model, plants)}" if not path.suffix else ""
        raise ModelError(f"{model} is neither a file nor a bundled plant.{hint}")
    protect(path)
    import_libraries()
    if files.meters:
        protect(files.meters)
    if path.suffix.lower() != ".py":
        return _from_flowsheet(path, files, forward_only)
    refuse("with a model in Python", forward_only=forward_only)
    with _as_user_code(path):
        module = (
            importlib.import_module(f"dr_opt_models.{model}") if model in plants else _run(path)
        )
    if not callable(getattr(module, "plant", None)):
        raise ModelError(f"{path} must define a function plant() that returns a dr_opt.Plant.")
    with _as_user_code(path):
        plant = module.plant()
    if not isinstance(plant, dr.Plant):
        raise ModelError(
            f"plant() in {path} returned {type(plant).__name__}. "
            "End it with: return dr.Plant(model, meters)"
        )
    return ModelArgument(path, _as_chosen(plant, files), names=vars(module))


def _from_flowsheet(path: Path, files: FileOptions, forward_only: bool) -> ModelArgument:
    context = click.get_current_context(silent=True)
    data = context.params.get("data") if context else None
    meant_for_data = data is not None and data.suffix.lower().startswith(".xls")
    sheet = None if meant_for_data else files.sheet
    plant, readings = dr.read_flowsheet(
        path, sheet=sheet, encoding=files.encoding, decimal=files.decimal, forward_only=forward_only
    )
    return ModelArgument(path, _as_chosen(plant, files), readings)


def _as_chosen(plant: "Plant", files: FileOptions) -> "Plant":
    """The plant with the meters of `--meters`, and then the noise levels of `--tuning`."""
    plant = with_operation(_with_meter_list(plant, files))
    if files.tuning is None:
        return plant
    from dr_opt._files.tuning import with_tuning

    protect(files.tuning)
    return with_tuning(plant, files.tuning, files.encoding, files.decimal)


def _with_meter_list(plant: "Plant", files: FileOptions) -> "Plant":
    if files.meters is None:
        return plant
    meters, correlations = dr.read_meters(
        files.meters, encoding=files.encoding, decimal=files.decimal, time_unit=plant.time_unit
    )
    return plant.replace(meters=meters, correlations=correlations)


def _run(path: Path) -> types.ModuleType:
    """Run a model file as a module that may import the files beside it."""
    module = types.ModuleType("dr_opt_user_model")
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))
    # Dataclasses look their module up while they are defined. Afterwards it must be unknown, so
    # that worker processes are sent its functions whole and do not try to import them.
    sys.modules[module.__name__] = module
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


@contextmanager
def _as_user_code(path: Path) -> Iterator[None]:
    """Keep a model file's prints out of the results, and give its errors a file and a line."""
    pyomo = logging.getLogger("pyomo.core")
    pyomo.addFilter(_is_not_an_error)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SyntaxError as error:
        raise ModelError(f"{error.filename or path}, line {error.lineno}: {error.msg}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename) == path]
        where = f"{path}, line {own[-1].lineno}" if own else str(path)
        what = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
        kind = SolveError if isinstance(error, SolveError) else ModelError
        raise kind(f"{where}: {what}") from error
    finally:
        pyomo.removeFilter(_is_not_an_error)


def _is_not_an_error(record: logging.LogRecord) -> bool:
    """Pyomo logs an error and then raises it; once is enough."""
    return record.levelno < logging.ERROR
