"""Finds the simplest noise model that explains a measured Allan deviation.

A measured variance is its true value times chi-squared over its degrees of freedom. The levels that
make the measurements likeliest come from non-negative least squares, reweighted by the fitted curve.
Every subset of the components is fitted, and each component must lower the deviance by its price.
"""

import itertools
import math
from dataclasses import dataclass

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.models import gauss_markov, power_law
from tauwatch.models.noise_model import NoiseModel

# No real clock follows a formula more closely than this share of its variance, however long the record.
_TOLERANCE = 0.03
# In deviance. A power law must stand out by some 2.5 sigma. Drift needs more, since a random walk often
# mimics it, and so does a bump, which is free to settle on whichever tau suits it best.
_PRICES = dict.fromkeys(power_law.NAMES.values(), 6.0) | {"drift": 9.0, "gauss_markov": 20.0}
# A bump is only told from a random walk if the curve goes on for this many correlation times.
_BUMP_REACH = 8
# A hump that is nowhere this share of the variance only mends a corner between two power laws.
_BUMP_SHARE = 0.5
_REWEIGHTINGS = 30
# A fit is poor if a true model would miss by so much less often than this.
_POOR_CHANCE = 1e-3


class Agreement(msgspec.Struct, frozen=True):
    """How well a model follows the measured curve."""

    good: bool
    reduced_chi_squared: float  # about 1 or less for a true model
    worst_tau: float  # seconds; where the miss is most significant
    worst_ratio: float  # measured over fitted deviation there


@dataclass(frozen=True, slots=True)
class _Trial:
    levels: dict[str, float]  # variances
    ratios: Floats  # measured over fitted variance
    deviances: Floats
    correlation: float | None  # slots

    @property
    def cost(self) -> float:
        return float(self.deviances.sum()) + sum(_PRICES[name] for name in self.levels)

    @property
    def spare(self) -> int:
        """Taus less parameters."""
        return len(self.ratios) - len(self.levels) - ("gauss_markov" in self.levels)


class _Problem:
    def __init__(self, ms: Floats, variances: Floats, terms: Floats) -> None:
        self.ms, self.variances = ms, variances
        # Near the true figure for the FM noises and on the safe side for the PM ones. Degrees of freedom
        # from a noise type would be far too many wherever the type is carried over from a shorter tau.
        independent = np.maximum(terms / (ms + 1), 1)
        self.freedom = 1 / (1 / independent + _TOLERANCE**2 / 2)
        self.shapes = {name: power_law.shape(alpha, ms) for alpha, name in power_law.NAMES.items()}
        self.shapes["drift"] = ms**2

    def bump(self, correlation: float) -> Floats:
        return gauss_markov.shape(self.ms, 1 / correlation)

    def solve(self, names: tuple[str, ...], correlation: float | None = None) -> _Trial:
        from scipy.optimize import nnls

        shapes = {name: self.shapes[name] for name in names}
        if correlation is not None:
            shapes["gauss_markov"] = self.bump(correlation)
        design = np.column_stack(list(shapes.values())) / self.variances[:, None]
        weights, fitted = np.sqrt(self.freedom), np.ones(len(self.ms))
        for _ in range(_REWEIGHTINGS):
            weighted = design * (weights / fitted)[:, None]
            norms = weighted.max(axis=0)
            levels = nnls(weighted / norms, weights / fitted, maxiter=1000)[0] / norms
            before, fitted = fitted, design @ levels
            if np.abs(fitted / before - 1).max() < 1e-4:
                break
        kept = {name: float(level) for name, level in zip(shapes, levels, strict=True) if level > 0}
        return _Trial(kept, 1 / fitted, self.freedom * (1 / fitted - 1 + np.log(fitted)), correlation)

    def simplest(self, correlation: float | None = None) -> _Trial:
        """The cheapest subset of the power laws and drift, beside a bump if one is given."""
        sizes = range(correlation is None, min(len(self.shapes), len(self.ms) - 1) + 1)
        subsets = (names for size in sizes for names in itertools.combinations(self.shapes, size))
        return min((self.solve(names, correlation) for names in subsets), key=lambda trial: trial.cost)

    def place_bump(self, names: tuple[str, ...]) -> _Trial:
        """The best correlation time on a grid of half octaves, and then on a finer one around it."""
        top = math.log2(self.ms[-1] / _BUMP_REACH)

        def best(octaves: Floats) -> _Trial:
            trials = (self.solve(names, 2.0**octave) for octave in np.unique(octaves.clip(0, top)).tolist())
            return min(trials, key=lambda trial: float(trial.deviances.sum()))

        rough = best(np.arange(0, top + 0.5, 0.5)).correlation or 1.0
        return best(math.log2(rough) + np.linspace(-0.5, 0.5, 33))


def fit(
    ms: Floats, deviations: Floats, terms: Floats, tau0: float, drift_sign: float
) -> tuple[NoiseModel, Agreement]:
    """From positive overlapping Allan deviations at two or more octave factors."""
    unit = float(deviations[0])
    problem = _Problem(ms, (deviations / unit) ** 2, terms)
    plain = problem.simplest()
    trial = _with_bump(problem, plain) or plain
    sizes = {name: unit * math.sqrt(level) for name, level in trial.levels.items()}
    if "drift" in sizes:
        sizes["drift"] = math.copysign(sizes["drift"] * math.sqrt(2) / tau0, drift_sign)
    if trial.correlation is not None:
        sizes["correlation_time"] = trial.correlation * tau0
    return msgspec.convert(sizes, NoiseModel), _agreement(trial, ms * tau0)


def _with_bump(problem: _Problem, plain: _Trial) -> _Trial | None:
    if plain.cost <= _PRICES["gauss_markov"] or problem.ms[-1] < _BUMP_REACH:
        return None
    beside = problem.simplest(problem.place_bump(tuple(problem.shapes)).correlation).levels
    trial = problem.place_bump(tuple(name for name in beside if name in problem.shapes))
    if trial.correlation is None or "gauss_markov" not in trial.levels or trial.spare < 1:
        return None
    share = trial.levels["gauss_markov"] * problem.bump(trial.correlation) * trial.ratios / problem.variances
    # Where nothing fits, any extra freedom gains much, so the price rises with the misfit that is left.
    surcharge = _PRICES["gauss_markov"] * max(float(trial.deviances.sum()) / trial.spare - 1, 0)
    return trial if trial.cost + surcharge < plain.cost and share.max() > _BUMP_SHARE else None


def _agreement(trial: _Trial, taus: Floats) -> Agreement:
    from scipy.special import chdtrc

    deviance, worst = max(float(trial.deviances.sum()), 0.0), int(trial.deviances.argmax())
    return Agreement(
        good=bool(chdtrc(trial.spare, deviance) > _POOR_CHANCE),
        reduced_chi_squared=deviance / trial.spare,
        worst_tau=float(taus[worst]),
        worst_ratio=math.sqrt(trial.ratios[worst]),
    )
