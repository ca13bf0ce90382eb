"""dr-opt study: rerun a published study."""

from functools import partial
from pathlib import Path

import click

from dr_opt._base.atomic import atomic_write
from dr_opt._base.parallel import parallel_map
from dr_opt._cli import options
from dr_opt._cli.bundled import headline
from dr_opt._cli.output import deliver, progress, tell


@click.command()
@click.argument("name", required=False)
@options.output
@click.option(
    "--plot",
    type=options.FILE,
    callback=options.destination(".png", ".svg", ".pdf"),
    help="Draw the first seed's runs in a .png, .svg or .pdf file.",
)
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="How many noise seeds.")
@click.option("--short", is_flag=True, help="Only check, quickly, that the study runs.")
@options.jobs
def command(
    name: str | None,
    output: Path | None,
    plot: Path | None,
    seeds: int | None,
    short: bool,
    jobs: int,
) -> None:
    """Rerun a published study on simulated data, or list the studies.

    It uses every core, unless --jobs or --short is given.
    """
    from dr_opt_models import studies

    if click.get_current_context().params["jobs"] is None and not short:
        jobs = -1

    if name is None:
        width = max(map(len, studies.names()), default=0)
        for known in studies.names():
            source = Path(studies.__file__).with_name(f"{known}.py")
            click.echo(f"{known:<{width}}  {headline(source)}")
        tell("\nRun one with: dr-opt study NAME")
        return
    with progress("Runs") as tick:
        mapper = partial(parallel_map, jobs=jobs, progress=tick)
        findings = studies.rerun(name, seeds=seeds, short=short, mapper=mapper)
    if plot:
        with atomic_write(plot) as file:
            findings.figure().savefig(file, format=plot.suffix[1:].lower(), dpi=130)
        tell(f"Wrote {plot}")
    deliver(findings, output)
    if not plot:
        tell("\nTo see the runs, add --plot FILE.png")
