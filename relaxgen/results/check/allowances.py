"""Every tolerance and limit of the check, with the reason for its value.

All are in the units of the compiled SDP, where variables and coefficients are scaled to about 1.
ε is the spacing of floats at 1, 2.2e-16. The *noise* of a residual's element is `ROUNDING`, 64 ε,
times the sum of the sizes of the terms that were added up to make it.
"""

from relaxgen.results.repair import ROUNDING

# Rounding error.

ROUNDING_SHARE = 1 / 16
"""The share of the noise that is added to each residual as its own uncertainty, which makes 4 ε times
the sizes of its terms. The errors of a sum's k additions have random signs and are each below ε/2 of a
partial sum, so they total about √k ε/2 of the sizes at worst, and far less where terms cancel. The
noise itself is 16 times that, so that a repair can reach it."""

LARGEST_VANISHED = 1e3 * ROUNDING
"""A residual within its noise counts as zero only up to this share, 1.4e-11, of the objective's largest
coefficient. Gram entries up to a thousand times the coefficients are ordinary. Larger ones that cancel
raise the noise without limit, and would otherwise excuse a real residual."""

BOUND_NOISE_FACTOR = 1e3
"""An amount below this many times the bound's own noise is never held against the bound. That noise is
from one sum, while the amounts that are compared with it add up the errors of up to thousands of
moments. It only matters where large terms cancel in the bound, as in (x − 1e6)²."""

LARGEST_ENTRY = 1e150
"""An answer with a larger number is refused, since the product of two such numbers overflows."""

# Moments without a useful range.

WIDE_RANGE = 1e4
"""A moment whose range is wider is repaired as if it had none. Solvers leave residuals of about 1e-9,
which this range would turn into the default tolerance, 1e-5."""

FARTHEST_BACKOFF = 1e-2
"""How far, relative to its size, a bound that rests on rounding error may lie below the moment side. A
polynomial that falls for ever, such as (x − y)² + x, is within rounding error of one with a very low
minimum, and a repair finds that one. An honest repair backs off by about the solver's accuracy."""

# The repair's effort, in operations of one step as `repair_work` counts them.

POLISH_WORK = 2e9
"""The largest repair that is tried where ranges already give an error: about a second for each step.
Where nothing else gives a bound, one of any size is."""

RESTART_WORK = 1e5
"""The largest that is begun again although it holds, for a higher bound: a millisecond for each step."""

RANK_CUTS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-2, 1)
"""Where every SOS decomposition is singular, solvers blur its rank and a repair stalls. It is then begun
again without the eigenvalues below each of these shares of the largest, the likeliest first: at
accuracy δ, an eigenvalue that should vanish is left between δ and about δ^(1/4)."""

RANK_CUT_WORK = 2e8
"""The largest repair that is begun again in that way, since the cuts multiply its time by up to seven."""

ASCENT_REACH = 100
"""A repaired bound within this many tolerances of the moment side is raised by ascent. That
takes back what the repair and the solver's last barrier cost, but cannot stand in for the solver."""

FIRST_STEPS = 2
"""The steps of a large repair after which its bound is known well enough to decide on an ascent."""

LEAST_GAIN = 0.1
"""The ascent ends with a step that gains less than this share of the tolerance."""

# Rays.

RAY_SHARE = 0.25
"""The tolerance to which a ray of infeasibility is repaired, once scaled to show 0 ≥ 1. Any error below
the 1 is a proof; it is accepted if half of the 1 is left, and the error is below half of that."""

RAY_TOLERANCE = 1e-6
"""How far a ray of moments may leave the cones for each unit that the objective falls. An SOS
decomposition would then need Gram entries a million times the objective's coefficients. This only screens
the ray: `confirm` decides whether an exact one lies beside it."""

# The margin.

MARGIN = 64
"""The least eigenvalue of the scaled normal equations must be this many times the scaled residual. Where no
exact decomposition exists, it is below 4 times the residual times the norm of a scaled moment matrix."""

RANGE_SHARE = 0.01
"""Of the tolerance, what wide ranges may pay for rounding error in place of a margin."""

PROBE_REST = 1e-2
"""A random right-hand side, with elements of size 1, must be met to this norm. Its part along a null
direction is about 1, and would stay."""

PROBE_STEPS = 4
"""The most solves that may refine the answer to it. Each gains two digits or more where there is a margin."""
