"""Adaptive integration of large sparse systems, at a cost that stiffness does not drive.

SciPy's solvers do not fit: they bound the mean error, which hides one user's error among a million,
and the implicit ones factorise the Jacobian, which fills in on a social graph.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from .arrays import Floats

TOLERANCE = 1e-6
_EXPLICIT_STEPS = 60  # enough for any transient; steps that are still short after that mean stiffness
_MAX_STEPS = 5_000
_MAX_GROWTH = 1e6
_SHORTEST_STEP = 1e-30  # only a slope that overflows asks for less

# The Dormand-Prince 5(4) pair. The last stage is the next step's first.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class System(Protocol):
    """y' = slope(y)."""

    decay: Floats  # each component's own rate of decay
    floor: Floats  # below this size a component's error is judged absolutely, above it relatively
    scale: Floats  # each component's natural size; growth far beyond it is divergence

    def slope(self, y: Floats) -> Floats: ...

    def jacobian(self, y: Floats) -> Callable[[Floats], Floats]: ...


def integrate(
    system: System, start: Floats, times: Floats, tolerance: float = TOLERANCE
) -> tuple[Floats, float | None]:
    """The solution at each time (at least 0, in any order), and the time of divergence, if it diverges.

    Times after a divergence get the last value from before it, so the result is always finite.
    """
    results = np.empty((len(times), len(start)))
    y = start
    slope = system.slope(start)
    now = 0.0
    steps = 0
    size = 0.1 / float(system.decay.max())
    stiff = diverged = False
    for index in np.argsort(times):
        while now < times[index] and not diverged:
            left = times[index] - now
            stiff = stiff or (steps > _EXPLICIT_STEPS and left > 2 * _EXPLICIT_STEPS * size)
            step = min(size, left)
            allowed = tolerance * (np.abs(y) + system.floor)
            with np.errstate(over="ignore", invalid="ignore"):
                if stiff:
                    proposal, new_slope, error = _implicit_step(system, y, slope, step, allowed)
                else:
                    proposal, new_slope, error = _explicit_step(system, y, slope, step)
                worst = np.max(np.abs(error) / np.maximum(allowed, tolerance * np.abs(proposal)))
            excess = float(np.nan_to_num(worst, nan=np.inf))
            steps += 1
            accepted = excess <= 1
            grown = accepted and bool((np.abs(proposal) > _MAX_GROWTH * system.scale).any())
            diverged = grown or steps > _MAX_STEPS + len(times) or size < _SHORTEST_STEP
            if accepted and not diverged:
                y = proposal
                slope = new_slope
                now = times[index] if step == left else now + step
            if step == size or not accepted:
                size = step * min(max(0.9 * max(excess, 1e-10) ** (-1 / (3 if stiff else 5)), 0.2), 10)
        results[index] = y
    return results, float(now) if diverged else None


def _explicit_step(system: System, y: Floats, slope: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    slopes = np.empty((len(_STAGES) + 1, len(y)))
    slopes[0] = slope
    for stage, weights in enumerate(_STAGES, 1):
        proposal = y + (step * np.array(weights)) @ slopes[:stage]
        slopes[stage] = system.slope(proposal)
    return proposal, slopes[-1], (step * _ERROR) @ slopes


def _implicit_step(
    system: System, y: Floats, slope: Floats, step: float, allowed: Floats
) -> tuple[Floats, Floats, Floats]:
    """One step of RODAS3, an L-stable Rosenbrock method, with matrix-free linear solves."""
    jacobian = system.jacobian(y)
    shift = 2 / step
    # Scaled so that the diagonal is about 1 and a residual of 1 is as large as the allowed error.
    units = (shift + system.decay) * allowed
    operator = LinearOperator(
        (len(y), len(y)), lambda z: (shift * allowed * z - jacobian(allowed * z)) / units, dtype=np.float64
    )

    def solve(right: Floats) -> Floats:
        if not np.isfinite(right).all():
            return right
        scaled, failed = gmres(operator, right / units, rtol=1e-12, atol=1e-3, restart=30, maxiter=5)
        return np.full_like(y, np.nan) if failed else np.asarray(scaled * allowed)

    k1 = solve(slope)
    k2 = solve(slope + 4 * k1 / step)
    k3 = solve(system.slope(y + 2 * k1) + (k1 - k2) / step)
    k4 = solve(system.slope(y + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / step)
    proposal = y + 2 * k1 + k3 + k4
    return proposal, system.slope(proposal), k4
