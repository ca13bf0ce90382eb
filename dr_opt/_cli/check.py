"""dr-opt check: what the meters can show, which to add, and what a history says of them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

import dr_opt as dr
from dr_opt._base.choices import (
    SigmaMethod,
)
from dr_opt._base.errors import ModelError, listing
from dr_opt._cli import options
from dr_opt._cli.data import load_data, without_limits
from dr_opt._cli.model import load_model
from dr_opt._cli.options import FileOptions, refuse
from dr_opt._cli.output import DONE, deliver, if_slow

if TYPE_CHECKING:
    import pandas as pd

    from dr_opt._model.readings import Readings
    from dr_opt._pyomo.plant import Plant

_WEAK = 10
"""A meter is poorly guarded if a bias of so many sigmas may pass."""
_SHORTEST, _BEST = 20, 10


def _number_or_percent(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return text if text is None or text.endswith("%") else float(text)
    except ValueError:
        raise click.BadParameter("give a number, or a percentage such as 2%.") from None


@click.command()
@options.model
@options.data
@click.option("--target", metavar="NAME", help="A result to protect, and to suggest a meter for.")
@click.option(
    "--sigma",
    metavar="SIGMA",
    callback=_number_or_percent,
    help="With --target: that of the new meter, a number or a percentage.  [default: 2%]",
)
@click.option(
    "--candidate",
    "candidates",
    metavar="NAME",
    multiple=True,
    help="With --target: a place for the new meter, if not every one will do; may be repeated.",
)
@click.option(
    "--noise",
    type=click.Choice(get_args(SigmaMethod)),
    help="For a history: how to estimate the meters' sigmas.  [default: balances if the plant "
    "moves, else differences]",
)
@click.option(
    "--shortest",
    type=click.IntRange(min=3),
    metavar="ROWS",
    help=f"For a history: the fewest rows that count as a steady period.  [default: {_SHORTEST}]",
)
@options.output
@options.files
def command(
    model: str,
    data: Path | None,
    target: str | None,
    sigma: float | str | None,
    candidates: tuple[str, ...],
    noise: SigmaMethod | None,
    shortest: int | None,
    output: Path | None,
    files: FileOptions,
) -> int:
    """Review the meters, and advise on more.

    Shows how large a bias each meter of a steady-state plant could hide, at the readings in DATA or
    at their medians. For a history, also estimates the sigmas and finds the steady periods.
    """
    if target is None:
        refuse("without --target", sigma=sigma is not None, candidate=bool(candidates))
    source = load_model(model, files)
    plant, advice = source.plant, _Advice()
    frame = load_data(source, data, files) if data or source.readings or source.sample else None
    history = frame if frame is not None and len(frame) > 2 else None
    if history is None:
        refuse("without a history", noise=noise is not None, shortest=shortest is not None)
    with if_slow("Checking ..."):
        if not plant.dynamic:
            typical = None if frame is None else without_limits(frame).median()
            advice.review(plant, typical, target)
            if target is not None:
                advice.suggest(plant, typical, target, "2%" if sigma is None else sigma, candidates)
        elif history is None or target is not None:
            raise ModelError(
                "The meters of a dynamic plant cannot be reviewed. Give a history as DATA, and no "
                "--target, to estimate their sigmas and find the steady periods."
            )
        if history is not None:
            advice.history(plant, history, noise, shortest or _SHORTEST)
    deliver(advice, output)
    return DONE


@dataclass
class _Advice:
    """Sentences and tables, gathered part by part."""

    lines: list[str] = field(default_factory=list)
    found: "dict[str, pd.DataFrame]" = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)

    def review(self, plant: "Plant", typical: "Readings | None", target: str | None) -> None:
        from dr_opt._faults.diagnosis import flat, untestable_sentence
        from dr_opt._faults.operating_point import coverage

        degrees, unobservable = coverage(plant, typical)
        self.facts.update(redundancy=degrees, unobservable=unobservable)
        table = dr.review_meters(plant, typical, target=None if target in unobservable else target)
        self.found["meters"], hidden = flat(table), table["detectable_sigmas"]
        self.lines.append(
            f"{hidden.count()} meters give {degrees} degree{'s' * (degrees != 1)} of redundancy."
        )
        for text, names in (
            ("There is no reading of {}.", table.index[hidden.isna()]),
            ("The meters do not determine {}.", unobservable),
            (
                f"A bias of {_WEAK} sigmas may well be missed in {{}}.",
                table.index[hidden.between(_WEAK, float("inf"), "neither")],
            ),
            (
                "A fault in {} looks exactly like one in another meter: see `alternatives`.",
                table.index[table["alternatives"].map(len) > 0],
            ),
        ):
            self.lines += [text.format(listing(names, 12))] * bool(len(names))
        self.lines += untestable_sentence(table.index[hidden == float("inf")].tolist())
        if "effect" in table and (effect := table["effect"].abs()).max() > 0:
            far = "any amount" if effect.max() == float("inf") else f"{effect.max():.3g}"
            self.lines.append(f"A bias missed in {effect.idxmax()} could move {target} by {far}.")

    def suggest(
        self,
        plant: "Plant",
        typical: "Readings | None",
        target: str,
        sigma: float | str,
        candidates: tuple[str, ...],
    ) -> None:
        table = dr.suggest_meters(
            plant, typical, target=target, sigma=sigma, candidates=candidates or None
        )
        self.found["suggestions"], best = table, table.iloc[0]
        meter = f"{'A second' if best['metered'] else 'A'} meter on {best.name}"
        if not best["cut"] > 1e-9:
            self.lines.append(f"No single meter among the candidates would help {target}.")
        elif target in self.facts["unobservable"]:
            self.lines.append(f"{meter} would determine {target}, to ± {best['sigma']:.3g}.")
        else:
            self.lines.append(
                f"{meter} would cut the sigma of {target} most: by {best['cut']:.0%}, "
                f"to {best['sigma']:.3g}."
            )

    def history(
        self, plant: "Plant", frame: "pd.DataFrame", method: SigmaMethod | None, shortest: int
    ) -> None:
        from dr_opt._faults.sigmas import sigmas_in_motion

        periods = dr.steady_periods(without_limits(frame), shortest=shortest)
        table = dr.estimate_sigmas(plant, frame, method=method or "differences")
        steady = 2 * periods["rows"].to_numpy().max(initial=0) > len(frame)
        if method is None and (moving := sigmas_in_motion(plant, frame, table, steady)) is not None:
            table, method = moving, "balances"
            self.lines.append(
                "The plant moves, so the sigmas come from the balances where they can."
            )
        self.sigmas(table, method or "differences")
        self.periods(periods, len(frame), shortest)

    def sigmas(self, table: "pd.DataFrame", method: SigmaMethod) -> None:
        self.found["sigmas"], self.facts["noise"] = table, method
        for kind, advice in (
            ("held", "Declare held=True."),
            ("interpolated", "Export raw values."),
        ):
            if tags := [tag for tag, how in table.attrs.get("filled", {}).items() if how == kind]:
                self.lines.append(
                    f"{listing(tags)}: {kind} between readings, so only those count here. {advice}"
                )
        caveat = "" if method == "balances" else " Any quick change of the plant counts as scatter."
        for text, chosen in (
            ("{}: more scatter than declared." + caveat, table["low"] > 1.25 * table["declared"]),
            ("{}: under half the declared scatter.", table["high"] < table["declared"] / 2),
            ("The history does not show the sigma of {}.", table["sigma"].isna()),
        ):
            self.lines += [text.format(listing(table.index[chosen]))] * bool(chosen.any())

    def periods(self, table: "pd.DataFrame", rows: int, shortest: int) -> None:
        self.found["periods"] = table
        count = len(table)
        self.lines.append(
            f"{table['rows'].sum():,} of {rows:,} rows lie in {count} steady "
            f"period{'s' * (count != 1)} of {shortest} rows or more."
        )

    def tables(self) -> "dict[str, pd.DataFrame]":
        return self.found

    def summary(self) -> dict[str, Any]:
        return self.facts

    def __str__(self) -> str:
        from dr_opt._results.text import sections_text

        shown = {
            name.capitalize(): table.head(_BEST) if name == "suggestions" else table
            for name, table in self.found.items()
        }
        return sections_text(self.lines, shown)
