"""The program of the workbench's workers, which find models as every command does."""

import importlib
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dr_opt as dr
from dr_opt._app.tasks.task import Model
from dr_opt._app.worker import work
from dr_opt._base.errors import DataError, check_choice
from dr_opt._cli import opcua, scenario
from dr_opt._cli.bundled import bundled, templates
from dr_opt._cli.data import load_data
from dr_opt._cli.model import ModelArgument, load_model
from dr_opt._cli.options import FileOptions
from dr_opt._cli.reconcile import usual_leaks
from dr_opt._cli.startup import import_libraries

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._app.feed import WatchedStream

_STEADY_SAMPLES = 600
_OURS = ("dr_opt", "dr_opt_models")


@dataclass(frozen=True)
class CommandLine:
    """What `dr-opt app` was started with.

    Attributes:
        models: By key, a MODEL argument. Nothing else is ever loaded.
        connection: The options of the server, which belongs to the first model.
    """

    models: dict[str, str]
    connection: dict[str, Any] | None = None
    _search_path: list[str] = field(default_factory=lambda: list(sys.path))
    _modules: set[str] = field(default_factory=lambda: set(sys.modules))

    def path(self, key: str) -> Path:
        word = self._word(key)
        return bundled().get(word, Path(word))

    def load(self, key: str) -> Model:
        return _as_model(self._word(key), self._afresh(key))

    def flowsheet(self, path: Path) -> Model:
        return _as_model(path.name, ModelArgument(path, *dr.read_flowsheet(path)))

    def template(self, name: str) -> Path:
        check_choice("template", name, templates())
        return templates()[name]

    def free(self, plant: "dr.Plant") -> list[str]:
        return list(scenario.free_variables(plant))

    def simulate(self, key: str, seed: int) -> "dr.Simulation":
        source = self._afresh(key)
        if (run := scenario.own_run(source, seed)) is not None:
            return run
        times, _ = scenario.grid(
            source.plant, None, None if source.plant.dynamic else _STEADY_SAMPLES
        )
        inputs = scenario.operating_point(source, FileOptions(), ())
        return dr.simulate(source.plant, times, inputs=inputs, seed=seed)

    def server(self) -> tuple[str, str, list[str]]:
        server = self._server()
        return next(iter(self.models)), server.opcua, server.words()

    def follow(self, stream: "WatchedStream") -> None:
        self._server().follow(stream, stream.show, None, say=stream.notice, write=False)

    def _afresh(self, key: str) -> ModelArgument:
        """Load a model, and with it the files beside it that it imports: they may have changed."""
        own = [Path(word).resolve().parent for word in self.models.values() if word.endswith(".py")]
        sys.path[:] = self._search_path
        for name in sys.modules.keys() - self._modules if own else ():
            file, top = (
                getattr(sys.modules[name], "__dict__", {}).get("__file__") or "",
                name.partition(".")[0],
            )
            beside = (
                Path(file).is_relative_to(folder / top) or Path(file) == folder / f"{top}.py"
                for folder in own
            )
            if file.endswith(".py") and top not in _OURS and any(beside):
                del sys.modules[name]
        importlib.invalidate_caches()
        return load_model(self._word(key))

    def _word(self, key: str) -> str:
        if key not in self.models:
            raise DataError("That model is not on offer. Name it when you start: dr-opt app MODEL")
        return self.models[key]

    def _server(self) -> opcua.Server:
        if self.connection is None:
            raise DataError(
                "No server was named. Start with: dr-opt app MODEL --opcua URL --nodes FILE"
            )
        return opcua.Server.from_plain(self.connection)


def _as_model(word: str, source: ModelArgument) -> Model:
    def read(data: Path | None, ignored: list[str]) -> "pd.DataFrame":
        if data is None and not source.readings and getattr(source.plant, "periods", None) is None:
            import pandas as pd

            return pd.DataFrame(index=[0])  # a flowsheet that has no reading yet can be drawn
        return load_data(source, data, FileOptions(ignore=tuple(ignored)))

    return Model(word, source.path, source.plant, source.sample, read, usual_leaks(source.plant))


def _start(settings: dict[str, Any]) -> CommandLine:
    import_libraries()
    return CommandLine(**settings)


if __name__ == "__main__":
    work(_start)
