"""dr-opt examples: list the bundled plants, or copy one."""

from pathlib import Path

import click

from dr_opt._base.atomic import atomic_write
from dr_opt._base.errors import DataError, suggestion
from dr_opt._cli.bundled import bundled, headline, templates
from dr_opt._cli.output import tell


@click.command()
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the bundled plants and workbooks, or copy one and its data here."""
    plants = bundled() | templates()
    if name is None:
        width = max(map(len, plants), default=0)
        for known, path in plants.items():
            click.echo(f"{known:<{width}}  {headline(path)}")
        tell("\nRun one with: dr-opt reconcile NAME\nCopy one with: dr-opt examples NAME")
    elif name in templates():
        _copy_workbook(plants[name])
    elif name in plants:
        _copy(plants[name])
    else:
        raise DataError(f"No bundled plant is called {name!r}. {suggestion(name, plants)}")


def _copy_workbook(folder: Path) -> None:
    from dr_opt._files.site.templates import build_template, is_template

    target = Path(f"{folder.name}.xlsx")
    if not target.exists():
        with atomic_write(target) as file:
            file.write(build_template(folder))
    elif not is_template(target, folder):
        raise DataError(f"{target} is already here and differs. Move it, or use another folder.")
    click.echo(target)
    tell(f"Run it with: dr-opt reconcile {target} -o result.xlsx --report report.html")


def _copy(model: Path) -> None:
    """Copy a plant and its sample data, unless that would lose someone's changes."""
    content = {
        Path(path.name): path.read_bytes()
        for path in (model, model.with_suffix(".csv"))
        if path.exists()
    }
    for target, wanted in content.items():
        if target.exists() and target.read_bytes() != wanted:
            raise DataError(
                f"{target} is already here and differs. Move it, or use another folder."
            )
    for target, wanted in content.items():
        with atomic_write(target) as file:
            file.write(wanted)
        click.echo(target)
    tell(f"Run it with: dr-opt reconcile {' '.join(map(str, content))}")
