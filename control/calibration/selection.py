"""Choose among the forms by how well each forecasts parts of the log that it has not seen."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from diffsplit.parameters import HostArray

from .fitting import Fit, Fitter
from .forms import FIXED_LEAD_TIME, LOSS_KINDS, SPEED_FORMS, Form, Law
from .weights import correlation_time

PARTS = 4
_NEGLIGIBLE = 1.0  # a gain in the score of less than one observation's worth


@dataclasses.dataclass(frozen=True)
class Trial:
    """A form fitted to the whole log, and to the log less each part in turn.

    Attributes:
        forecasts: For each part, the run of the fit that did not see it.
        misses: Each period's squared, weighted error in the run that did not see it.
    """

    fit: Fit
    forecasts: list[HostArray]
    misses: HostArray

    @property
    def score(self) -> float:
        return float(self.misses.sum())

    def ties_with(self, best: "Trial") -> bool:
        """Whether its score is within one standard error of `best`'s."""
        excess = self.misses - best.misses
        error = float(excess.std()) * np.sqrt(len(excess) * correlation_time(excess))
        return bool(excess.sum() <= max(error, _NEGLIGIBLE))


@dataclasses.dataclass(frozen=True)
class Selection:
    """The chosen trial and its rivals. A form whose runs all failed has None."""

    chosen: Trial
    speeds: dict[Form, Trial | None]
    losses: dict[Form, Trial | None]
    fixed_lead_time: Trial


def parts(periods: int) -> list[HostArray]:
    """1 in the periods of each part, and 0 elsewhere."""
    return [1.0 * (np.arange(periods) * PARTS // periods == part) for part in range(PARTS)]


def _trial(fitter: Fitter, fit: Fit | None) -> Trial | None:
    if fit is None:
        return None
    forecasts, misses = [], np.zeros(len(fitter.log))
    for part in parts(len(fitter.log)):
        blind = fitter.fit(fit.form, fit.point, shown=1 - part)
        if blind is None:
            return None
        forecasts.append(blind.prediction.values)
        misses += (fitter.errors(blind.prediction.values, part) ** 2).sum(axis=0)
    return Trial(fit, forecasts, misses)


def _simplest_of_the_best(trials: dict[Form, Trial | None]) -> Trial:
    ran = [trial for trial in trials.values() if trial]
    if not ran:
        raise ValueError(
            "No law could be run over this log. Check that its series are in one unit, and that "
            "each is what its name says."
        )
    best = min(ran, key=lambda trial: trial.score)
    tied = [trial for trial in ran if trial.ties_with(best)]
    return min(tied, key=lambda trial: (trial.fit.form.size, trial.score))


def _first_fits(fitter: Fitter, forms: Sequence[Form]) -> dict[Form, Fit | None]:
    """Fit the plain laws from scratch, and each other form from the best of its law so far."""
    fits: dict[Form, Fit | None] = {}
    for form in forms:
        kin = [fit for fit in fits.values() if fit and fit.form.law == form.law]
        starts = [min(kin, key=lambda fit: fit.cost).point] if kin else fitter.first_guesses()
        fits[form] = fitter.best_fit(form, starts) or fitter.best_fit(form, fitter.first_guesses())
    return fits


def select(fitter: Fitter, law: Law | None) -> Selection:
    """Choose the speed law with every kind of loss allowed, and then the kind of loss."""
    kinds = LOSS_KINDS[:1] if fitter.evidence.lossless else LOSS_KINDS
    if "loss" in fitter.evidence.series:
        kinds = kinds[1:]
    forms = [dataclasses.replace(f, losses=kinds[-1]) for f in SPEED_FORMS if law in (None, f.law)]
    rough = _first_fits(fitter, forms)
    if ran := [fit for fit in rough.values() if fit]:
        fitter.learn_weights(min(ran, key=lambda fit: fit.cost))
    speeds = {
        form: _trial(fitter, fit and fitter.best_fit(form, [fit.point]))
        for form, fit in rough.items()
    }
    leader = _simplest_of_the_best(speeds)

    losses: dict[Form, Trial | None] = {}
    for kind in kinds[:-1]:
        form = dataclasses.replace(leader.fit.form, losses=kind)
        starts = [leader.fit.point, fitter.first_guesses()[0]]
        losses[form] = _trial(fitter, fitter.best_fit(form, starts))
    losses[leader.fit.form] = leader
    chosen = _simplest_of_the_best(losses)

    form = dataclasses.replace(FIXED_LEAD_TIME, losses=chosen.fit.form.losses)
    fixed = _trial(fitter, fitter.best_fit(form, fitter.first_guesses()))
    return Selection(chosen, speeds, losses, _simplest_of_the_best({form: fixed}))
