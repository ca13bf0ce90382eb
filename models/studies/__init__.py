"""Published studies of the bundled plants, rerun on simulated data.

    from dr_opt_models import studies

    print(studies.rerun("batch_reactor", seeds=5))

Each study is one module here, named after its plant, that defines `STUDY`, a `Study`. There is no
list to keep: every module whose name does not start with an underscore is a study, and the first
line of its docstring describes it. The three closed loops of the thesis also define `RIG`, a `Rig`.
"""

from dr_opt_models.studies._findings import Findings
from dr_opt_models.studies._rig import Rig
from dr_opt_models.studies._study import Outcome, Row, Study, names, rerun

__all__ = ["Findings", "Outcome", "Rig", "Row", "Study", "names", "rerun"]
