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


def headline(path: Path) -> str:
    """The first line of a file's docstring."""
    return (ast.get_docstring(ast.parse(path.read_bytes())) or "").partition("\n")[0]
