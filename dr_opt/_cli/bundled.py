"""The bundled plants, found as files so that listing them imports none."""

import ast
import importlib.util
from pathlib import Path


def bundled() -> dict[str, Path]:
    """The source file of each bundled plant, by name."""
    spec = importlib.util.find_spec("dr_opt_models")
    if spec is None or spec.origin is None:
        return {}
    return {path.stem: path for path in sorted(Path(spec.origin).parent.glob("[!_]*.py"))}


def templates() -> dict[str, Path]:
    """The folder with the sheets of each bundled workbook, by name."""
    sheets = (
        one
        for path in list(bundled().values())[:1]
        for one in path.parent.glob("workbooks/*/About.csv")
    )
    return {sheet.parent.name: sheet.parent for sheet in sorted(sheets)}


def headline(path: Path) -> str:
    """The first line of a file's docstring, or of a workbook's sheet About."""
    if path.is_dir():
        return (path / "About.csv").read_text("utf-8").partition("\n")[0].strip('"')
    return (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
