"""Data reconciliation for process plants declared in Pyomo.

Public names load on first use, so that importing the package costs next to nothing.
"""

import importlib as _importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from dr_opt._base.errors import DataError, Error, ModelError, ResultWarning, SolveError
    from dr_opt._base.parallel import cluster
    from dr_opt._control.closed_loop import closed_loop
    from dr_opt._control.gmc import GMC
    from dr_opt._control.loop import Loop
    from dr_opt._control.outcome import ClosedLoop
    from dr_opt._estimators.base import Estimate, Estimator
    from dr_opt._estimators.kalman import ExtendedKalman
    from dr_opt._estimators.moving_horizon import MovingHorizon
    from dr_opt._estimators.neural import NeuralFilter
    from dr_opt._estimators.recursive import Recursive
    from dr_opt._faults.advice import review_meters, suggest_meters
    from dr_opt._faults.diagnose import diagnose
    from dr_opt._faults.diagnosis import Diagnosis
    from dr_opt._faults.history_diagnosis import HistoryDiagnosis
    from dr_opt._faults.periods import steady_periods
    from dr_opt._faults.pooled import diagnose_history
    from dr_opt._faults.sigmas import estimate_sigmas
    from dr_opt._files.flowsheet import read_flowsheet
    from dr_opt._files.history import read_history
    from dr_opt._files.meters import read_meters
    from dr_opt._files.write import write_result
    from dr_opt._fitting.bootstrap import Bootstrap
    from dr_opt._fitting.fit import fit
    from dr_opt._fitting.predict import Prediction
    from dr_opt._fitting.result import Fit
    from dr_opt._model.meter import Meter
    from dr_opt._pyomo.flowsheet import Flowsheet
    from dr_opt._pyomo.fluid import Fluid
    from dr_opt._pyomo.plant import Plant
    from dr_opt._reports.write import write_report
    from dr_opt._results.base import SolverRecord
    from dr_opt._results.history import History
    from dr_opt._simulation.simulate import Simulation, simulate
    from dr_opt._steady.history import reconcile_history
    from dr_opt._steady.reconcile import reconcile
    from dr_opt._steady.result import Result
    from dr_opt._studies.horizon_study import HorizonStudy
    from dr_opt._studies.horizons import compare_horizons
    from dr_opt._tuning.result import Tuning
    from dr_opt._tuning.tune import tune

_HOMES = {
    "Bootstrap": "_fitting.bootstrap",
    "ClosedLoop": "_control.outcome",
    "DataError": "_base.errors",
    "Diagnosis": "_faults.diagnosis",
    "Error": "_base.errors",
    "Estimate": "_estimators.base",
    "Estimator": "_estimators.base",
    "ExtendedKalman": "_estimators.kalman",
    "Fit": "_fitting.result",
    "Flowsheet": "_pyomo.flowsheet",
    "Fluid": "_pyomo.fluid",
    "GMC": "_control.gmc",
    "History": "_results.history",
    "HistoryDiagnosis": "_faults.history_diagnosis",
    "HorizonStudy": "_studies.horizon_study",
    "Loop": "_control.loop",
    "Meter": "_model.meter",
    "ModelError": "_base.errors",
    "MovingHorizon": "_estimators.moving_horizon",
    "NeuralFilter": "_estimators.neural",
    "Plant": "_pyomo.plant",
    "Prediction": "_fitting.predict",
    "Recursive": "_estimators.recursive",
    "Result": "_steady.result",
    "ResultWarning": "_base.errors",
    "Simulation": "_simulation.simulate",
    "SolveError": "_base.errors",
    "SolverRecord": "_results.base",
    "Tuning": "_tuning.result",
    "closed_loop": "_control.closed_loop",
    "cluster": "_base.parallel",
    "compare_horizons": "_studies.horizons",
    "diagnose": "_faults.diagnose",
    "diagnose_history": "_faults.pooled",
    "estimate_sigmas": "_faults.sigmas",
    "fit": "_fitting.fit",
    "read_flowsheet": "_files.flowsheet",
    "read_history": "_files.history",
    "read_meters": "_files.meters",
    "reconcile": "_steady.reconcile",
    "reconcile_history": "_steady.history",
    "review_meters": "_faults.advice",
    "simulate": "_simulation.simulate",
    "steady_periods": "_faults.periods",
    "suggest_meters": "_faults.advice",
    "tune": "_tuning.tune",
    "write_report": "_reports.write",
    "write_result": "_files.write",
}

__all__ = [
    "GMC",
    "Bootstrap",
    "ClosedLoop",
    "DataError",
    "Diagnosis",
    "Error",
    "Estimate",
    "Estimator",
    "ExtendedKalman",
    "Fit",
    "Flowsheet",
    "Fluid",
    "History",
    "HistoryDiagnosis",
    "HorizonStudy",
    "Loop",
    "Meter",
    "ModelError",
    "MovingHorizon",
    "NeuralFilter",
    "Plant",
    "Prediction",
    "Recursive",
    "Result",
    "ResultWarning",
    "Simulation",
    "SolveError",
    "SolverRecord",
    "Tuning",
    "closed_loop",
    "cluster",
    "compare_horizons",
    "diagnose",
    "diagnose_history",
    "estimate_sigmas",
    "fit",
    "read_flowsheet",
    "read_history",
    "read_meters",
    "reconcile",
    "reconcile_history",
    "review_meters",
    "simulate",
    "steady_periods",
    "suggest_meters",
    "tune",
    "write_report",
    "write_result",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dr_opt' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"dr_opt.{_HOMES[name]}"), name)
        return globals()[name]
