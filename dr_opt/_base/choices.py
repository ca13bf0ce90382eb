"""The options that are one of a few words. Checks and command-line flags take them from here."""

from typing import Literal

Route = Literal["auto", "ipopt", "pyomo"]
"""The solver: our own steps, IPOPT inside the process, or an IPOPT executable through Pyomo."""

FitRoute = Literal["auto", "ipopt"]
"""The solver of a fit."""

Loss = Literal["squares", "huber", "biweight"]
"""Least squares; or a robust loss, which limits or ends the pull of a reading that is far off."""

Arrival = Literal["filter", "none"]
"""Whether a moving horizon sums up the readings that have left its window, or forgets them."""

Strategy = Literal["search", "serial", "glr"]
"""How a diagnosis chooses: among whole sets of faults, by elimination, or by likelihood ratio."""

SigmaMethod = Literal["direct", "differences", "balances"]
"""Where a meter's noise is measured: in its readings, their differences, or the balances."""

Duplicates = Literal["first", "last", "mean", "all"]
"""What counts of several readings of one tag at one time."""

Rule = Literal["nearest", "last", "linear", "mean"]
"""What a tag has at each time of a grid."""

DecimalMark = Literal[".", ","]
"""The mark before the decimals in a file."""

Phase = Literal["liquid", "vapour"]
"""The side of saturation on which a fluid is."""
