"""Watching a stream: a simulation that is played in time, or an OPC UA server."""

import time
from typing import Any

import dr_opt as dr
from dr_opt._app.feed import WatchedStream
from dr_opt._app.tasks.task import Mistake, Model, Task, command
from dr_opt._live.engines import EachAlone, Engine, InTime
from dr_opt._live.stream import Incoming

SERVER = "opcua"


def source(task: Task) -> dict[str, Any]:
    """What the form can offer for a source."""
    plant = _model(task).plant
    units = {meter.tag: str(meter.unit or "") for meter in plant.meters}
    return {"dynamic": plant.dynamic, "tags": plant.tags, "units": units}


def watch(task: Task) -> dict[str, Any]:
    """Answer samples until the source ends, or the job is cancelled."""
    task.stage("Loading the model")
    model = _model(task)
    engine, options = _engine(task, model.plant)

    def stream(source: str, repeat: str) -> WatchedStream:
        return WatchedStream(
            engine, None, lambda event: task.post({"live": event}), source=source, repeat=repeat
        )

    if task.text("source") == SERVER:
        _, address, words = task.host.server()
        watched = stream(address, command("stream", model.word, *words, **options))
        task.stage("Watching")
        task.host.follow(watched)
        return {}
    rate, readings = task.number("rate", 5), _simulated(task)
    if not rate > 0:
        raise Mistake("Give a number of samples above zero.", field="rate")
    repeat = command("reconcile", model.word, "readings.csv", **options, output="estimates.csv")
    watched, progress = stream(f"{model.word}, simulated", repeat), task.stage("Watching")
    due = time.monotonic()
    for count, (at, row) in enumerate(
        zip(readings.index, readings.to_dict("records"), strict=True)
    ):
        time.sleep(max(due - time.monotonic(), 0))
        due = time.monotonic() + 1 / rate
        watched.show(watched.answer(Incoming(at, row)))
        progress(count + 1, len(readings))
    watched.notice("The simulation has ended.")
    return {}


def _model(task: Task) -> Model:
    key = task.text("source")
    return task.host.load(task.host.server()[0] if key == SERVER else key.removeprefix("model:"))


def _engine(task: Task, plant: dr.Plant) -> tuple[Engine, dict[str, Any]]:
    if not plant.dynamic:
        return EachAlone(plant, "auto", "squares"), {}
    kind = task.choice("estimator", ("horizon", "kalman", "recursive"))
    if kind == "horizon":
        horizon = task.count("horizon", 10)
        return InTime(dr.MovingHorizon(plant, horizon)), {"horizon": horizon}
    made = dr.ExtendedKalman if kind == "kalman" else dr.Recursive
    return InTime(made(plant)), {"estimator": kind}


def _simulated(task: Task) -> Any:
    """The readings of a simulation, with the bias that the user has asked for."""
    task.stage("Simulating")
    key = task.text("source").removeprefix("model:")
    readings = task.host.simulate(key, task.count("seed", 0)).readings
    if task.text("faulty"):
        column = list(readings).index(task.choice("faulty", list(map(str, readings))))
        readings.iloc[task.count("onset", 1, 1) - 1 :, column] += task.number("bias")
    return readings
