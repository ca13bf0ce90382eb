"""The tolerances of the core. Each follows from round-off, from a sigma, or from a test's level."""

import sys

# Round-off

EPSILON = sys.float_info.epsilon
"""The relative spacing of floating-point numbers."""
SQRT_EPSILON = EPSILON**0.5
"""Half the digits: how closely a minimum can be located from its objective."""

# Sigmas

NEGLIGIBLE = 1e-4
"""A change of this share of a sigma adds 1e-8, about `SQRT_EPSILON`, to a chi-square of one."""

# Rank and scaling

ROUND_OFF = 64 * EPSILON
"""What a few dozen operations leave of a zero, as a share of the largest term."""
HUGE = sys.float_info.max ** (1 / 3)
"""The largest number of which products of three do not overflow."""
RANK = EPSILON ** (2 / 3)
"""A singular value of a scaled matrix below this is zero. A third of the digits are left for the
round-off of the entries, and of the point at which they were evaluated."""

PIVOT = 1e-8
"""The least that an equation or unknown adds to the others, in a plant's structure. It is about
`SQRT_EPSILON`, as close as Newton's method comes to a singular solution. It decides which unknowns
are carried through time, and so what a checkpoint holds: it must not change."""

# Bounds and closure

CLOSED = 1e-7
"""An equation holds when its residual is this share of its largest term: a few `SQRT_EPSILON`."""
SETTLED_STEP = CLOSED / 100
"""A step of this share of the sizes ends a steady iteration, well within `CLOSED`."""
ON_BOUND = 100 * ROUND_OFF
"""A value within this share of its size from a bound is on it: the round-off of a whole solve."""
PROXIMAL = 10 * NEGLIGIBLE
"""The weight, on its size, that keeps an unobservable variable in place in a bounded step. Its
square is far above the solver's tolerance, and moves no estimate by more than 1e-6 sigma."""


# Losses and tests

LEAST_WEIGHT = NEGLIGIBLE**2
"""The weight of a rejected reading: its sigma stays finite, and its effect is negligible."""
UNSETTLED = NEGLIGIBLE**0.5
"""Robust weights that still move a weighted residual by this share of a sigma are no answer."""
CURVATURE_RANK = 1e-6
"""A combination of parameters that moves the equations this much less than the strongest is left
as it is when an arrival cost is carried along a curve: its bend would be round-off, magnified."""
CHANGE_LEVEL = 0.0027
"""The chance of any false step or spike among the tests of one fit or run: that of three sigmas."""
LEAST_REDUNDANCY = 1e-6
"""A residual with a smaller share of its reading's variance than this tests nothing."""

# IPOPT

BOUND_ROOM = SQRT_EPSILON
"""The share of its size by which a variable may pass a bound, to leave the barrier an interior.
Putting it back leaves its balances open by no more than that."""
BARRIER_WEIGHT = NEGLIGIBLE / 10
"""The weight, on its size, that keeps the barrier from driving an unobservable variable off. Its
square outweighs the last barrier parameter, and moves no estimate."""

# Starts and searches

IDENTIFIABLE = SQRT_EPSILON
"""A combination of parameters with less effect than this, beside each one alone, has none: its
information J'J is round-off."""
SAME_OPTIMUM = 1e-5
"""Objectives within this share count as equal: five times what a fit's mesh may leave open."""
WELL_EXPLAINED = 0.005
"""A pattern in the residuals with less than this share of a meter's variance starts no search."""
POORLY_EXPLAINED = 0.25
"""With more than this share, the residuals are over half as large as the signal itself."""
FAR_ADJUSTED = 0.25
"""A reading moved by this share of its size is too far off for the equations to count as linear."""


# Meshes and events

BOUNDARY_LAYER = 1e-6
"""The share of a guard's size within which the plant is on it. It is far below any meter's sigma,
and its inverse magnifies round-off to less than `SQRT_EPSILON`."""

# Control

CONTROL_STEP = SQRT_EPSILON / 16
"""Newton's method on a control law ends with a step below this share of the input's size. It
converges quadratically, so what is then left is below round-off."""
ALGEBRAIC_STEP = 8 * SQRT_EPSILON
"""The same for the algebraic variables under the law, whose every step is followed by a second."""

# Models as they come

SOLVED_BY_USER = 1e-4
"""The residual, relative to terms above one, of a model that its user has solved: IPOPT's default
`constr_viol_tol`."""
