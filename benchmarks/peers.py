"""What the peers need from outside."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import dr_opt as dr
from dr_opt._pyomo.executable import find_ipopt


def ipopt_executable() -> str:
    """The one that `method="pyomo"` would use, or else the pounce binary of the `bench` extra.

    The launcher that pip puts on the PATH starts a Python first, which would be unfair to the peer.
    """
    try:
        return find_ipopt()
    except dr.DataError:
        package = find_spec("pounce")
        inside = package and shutil.which("pounce", path=Path(package.origin).parent / "bin")
        if not inside:
            raise SystemExit('There is no IPOPT executable. Run: pip install ".[bench]"') from None
        return inside
