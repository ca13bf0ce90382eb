"""dr-opt stream: answer samples as they come, from standard input or an OPC UA server."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from dr_opt._base.choices import (
    DecimalMark,
    Loss,
    Route,
)
from dr_opt._cli import estimators, opcua, options
from dr_opt._cli.model import load_model
from dr_opt._cli.operation import operation_options
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import DONE, tell

if TYPE_CHECKING:
    from dr_opt._app.feed import WatchedStream
    from dr_opt._live.engines import Answer, Engine
    from dr_opt._pyomo.plant import Plant


@click.command()
@options.model
@estimators.horizon
@estimators.estimator
@estimators.network
@options.method
@options.loss
@click.option(
    "--checkpoint",
    type=options.FILE,
    callback=options.destination(),
    help="Keep the state in this file after every sample, and resume from it if it exists.",
)
@click.option("--meters", type=options.FILE, help="A meter list, in place of the model's own.")
@options.tuning
@operation_options
@click.option(
    "--ignore", metavar="FIELD", multiple=True, help="A field of the lines that is not a reading."
)
@click.option("--encoding", metavar="NAME", help="The code page of the tables, such as cp1251.")
@click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="Their decimal mark.")
@click.option("--sheet", metavar="NAME", help="The sheet that holds the flowsheet.")
@click.option("--view", is_flag=True, help="Also serve a page that shows it, read-only.")
@options.port
@opcua.options
def command(
    model: str,
    checkpoint: Path | None,
    ignore: tuple[str, ...],
    view: bool,
    port: int | None,
    server: opcua.Server | None,
    **rest: Any,
) -> int:
    """Answer live samples, from standard input or OPC UA.

    Each line of input is a JSON object such as {"time": 0, "FI-1": 101.2}, and gets one line of
    JSON in answer. A line with an earlier time brings a late laboratory result.
    """
    files = FileOptions(
        **{name: rest.pop(name) for name in ("meters", "tuning", "encoding", "decimal", "sheet")}
    )
    refuse("with --opcua", ignore=bool(server and ignore))
    refuse("without --view", port=port is not None and not view)
    engine = _engine(load_model(model, files).plant, **rest)

    from dr_opt._live.lines import answers
    from dr_opt._live.lock import locked
    from dr_opt._live.stream import Stream

    if checkpoint:
        click.get_current_context().with_resource(locked(checkpoint))
    source = f"{model}, from {server.opcua if server else 'standard input'}"
    watched = _watched(engine, checkpoint, port, source) if view else None
    stream, emit = watched or Stream(engine, checkpoint), _Emitter(watched)
    if stream.memory.last is not None:
        tell(f"Resuming from {checkpoint}, after the sample at {stream.memory.written}.")
    if server:
        server.follow(stream, emit, files.encoding, say=emit.say)
    else:
        if sys.stdin.isatty():
            tell('Type a sample a line, as {"time": 0, "TAG": 1.5}. Stop with Ctrl-C.')
        for answer in answers(stream, sys.stdin.buffer, ignore):
            emit(answer)
    counts = ", ".join(f"{count} {status}" for status, count in emit.counts.items())
    tell(f"Answered: {counts or 'nothing'}.")
    return DONE


def _watched(
    engine: "Engine", checkpoint: Path | None, port: int | None, source: str
) -> "WatchedStream":
    """A stream with a page that shows it for as long as the command runs."""
    from dr_opt._app.feed import WatchedStream
    from dr_opt._app.server import serving
    from dr_opt._app.watch import Watch

    watch = Watch()
    stream = WatchedStream(engine, checkpoint, watch.take, source=source)
    link = click.get_current_context().with_resource(serving({}, watch, port))
    tell(f"Watch it at {link}")
    return stream


def _engine(
    plant: "Plant",
    horizon: int | None,
    estimator: str | None,
    network: Path | None,
    method: Route,
    loss: Loss,
) -> "Engine":
    from dr_opt._live.engines import EachAlone, InTime

    if network or estimators.in_time(plant, estimator, horizon):
        return InTime(estimators.make_estimator(plant, estimator, horizon, method, loss, network))
    return EachAlone(plant, method, loss)


class _Emitter:
    """Writes each answer at once, and tells of trouble unless it has just told the same."""

    def __init__(self, watched: "WatchedStream | None") -> None:
        self._watched = watched
        self.counts: Counter[str] = Counter()
        self._told = ""

    def say(self, message: str) -> None:
        """Tell what has become of the source."""
        tell(message)
        if self._watched:
            self._watched.notice(message)

    def __call__(self, answer: "Answer") -> None:
        if self._watched:
            self._watched.show(answer)
        click.echo(json.dumps(answer, allow_nan=False))
        status = "repeated" if answer.get("repeated") else answer["status"]
        self.counts[status] += 1
        trouble = "" if status in ("ok", "repeated") else answer["message"]
        if trouble and trouble != self._told:
            place = f"Line {answer['line']}" if "line" in answer else f"At {answer['time']}"
            tell(f"{place}, {status}: {trouble}")
        self._told = trouble
