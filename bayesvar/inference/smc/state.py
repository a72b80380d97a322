"""What the sampler carries from day to day, and when its calibration runs out."""

from dataclasses import dataclass

import jax
import numpy as np

from bayesvar.errors import InputError
from bayesvar.inference.calibration import reference_power
from bayesvar.inference.problem import Problem, Windows, robust_scale
from bayesvar.inference.smc.populations import Population, empty_population, equal_draws

PARTICLES = 1024
# The uncalibrated posterior has narrow modes, and each population is another chance to find one.
POPULATIONS, POPULATIONS_UNCALIBRATED = 4, 6
# The power and the prior's scale are estimated again after this many days, or sooner once new
# returns add this share to the sum of squares. A long backtest then stays, crashes included, on
# the posterior that a fresh fit would use.
RECALIBRATE_DAYS, RECALIBRATE_SHARE = 128, 0.15
MERGE_REST_DAYS = 5  # between two mergers of the populations, which bounds their cost


@dataclass(frozen=True)
class SMCState:
    """The populations, and the calibration that they share. Its fields are in saved files."""

    populations: tuple[Population, ...]
    power: float
    scale: float
    calibrated_on: tuple[int, int]  # the window that `power` and `scale` were set for
    first_rhat: np.ndarray | None = None  # of each parameter, before any merger
    merged_at: int = -MERGE_REST_DAYS
    mergers: int = 0
    pareto_k: float | None = None  # of the importance weights that the particles came from
    excess: tuple[float, float] = (0.0, 0.0)  # tempering's next target has it, with its precision

    @property
    def is_tempered(self) -> bool:
        """Whether the particles came from tempering, and not from importance sampling."""
        return self.pareto_k is None

    def equal_draws(self) -> np.ndarray:
        return equal_draws(self.populations)


def is_calibrated(problem: Problem) -> bool:
    return problem.model.is_working and problem.settings.calibrate


def is_sharp(problem: Problem) -> bool:
    """Whether this is the published posterior, which is narrow, jagged and has several modes."""
    return problem.model.is_working and not problem.settings.calibrate


def empty_state(problem: Problem, window: Windows) -> SMCState:
    """Populations with no live particle, for the first of some windows."""
    settings, start, stop = problem.settings, int(window.starts[0]), int(window.stops[0])
    power = problem.scored_share * (reference_power(problem.alpha) if is_calibrated(problem) else 1)
    scale = scale_of(problem, start, stop, 1.0)
    _check_proper(problem, power * (stop - start))
    target = jax.tree.map(lambda x: x[0], problem.targets(window.take(slice(1)), power, scale))
    count = settings.chains or (POPULATIONS_UNCALIBRATED if is_sharp(problem) else POPULATIONS)
    populations = tuple(
        empty_population(problem.model, settings.draws or PARTICLES, settings.seed, i, target)
        for i in range(count)
    )
    return SMCState(populations, power, scale, (start, stop))


def scale_of(problem: Problem, start: int, stop: int, otherwise: float) -> float:
    """The prior's scale for a window, unless the market has all but stopped trading."""
    returns = problem.returns[start:stop]
    return robust_scale(returns) if np.count_nonzero(returns) > 0.2 * len(returns) else otherwise


def recalibration_day(problem: Problem, start: int, stop: int) -> int:
    """The first stop for which the calibration on days `start` to `stop` - 1 is out of date."""
    seen, later = problem.returns[start:stop], problem.returns[stop : stop + RECALIBRATE_DAYS]
    passed = np.flatnonzero(np.cumsum(later**2) > RECALIBRATE_SHARE * (seen @ seen))
    return stop + (int(passed[0]) + 1 if len(passed) else RECALIBRATE_DAYS)


def _check_proper(problem: Problem, exponent: float) -> None:
    """The posterior falls as loss^-exponent, which must outrun the volume of a flat prior."""
    needed = len(problem.model.parameters) + 2
    if problem.settings.prior == "flat" and exponent <= needed:
        raise InputError(
            f"With prior='flat' these training days are too few for a proper posterior: power "
            f"times days is {exponent:.1f} and must exceed {needed}. Use prior='weak' or more days."
        )
