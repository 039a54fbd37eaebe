"""Choose among the forms by how well each forecasts parts of the log that it has not seen."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from diffsplit.parameters import HostArray

from .fitting import Fit, Fitter
from .forms import FIXED_LEAD_TIME, LINE_LOSS, LOSS_KINDS, RATE, SPEED_FORMS, Form, Law, at
from .weights import correlation_time

NEARLY = 1.03  # a ratio of root-mean-square errors
_HOPELESS = 1.5  # likewise: a fit so much worse than another is not tried on held-out parts
_NEGLIGIBLE = 1.0  # a gain in the score of less than one observation's worth


@dataclasses.dataclass(frozen=True)
class Trial:
    """A form fitted to the whole log, and to the log less each part in turn.

    Attributes:
        forecast: In each part, the run of the fit that did not see that part.
        misses: Each period's squared, weighted error in `forecast`; infinite if not tried.
    """

    fit: Fit
    forecast: HostArray
    misses: HostArray

    @property
    def score(self) -> float:
        return float(self.misses.sum())

    def forecasts_like(self, best: "Trial") -> bool:
        """Whether its score is within one standard error of `best`'s."""
        error = float(best.misses.std()) * np.sqrt(len(best.misses) * correlation_time(best.misses))
        return bool(self.score <= best.score + max(error, _NEGLIGIBLE))

    def fits_like(self, best: "Trial") -> bool:
        """Whether it follows the whole log nearly as closely as `best` does."""
        return self.fit.cost <= NEARLY**2 * best.fit.cost + _NEGLIGIBLE / 4


Trials = dict[Form, Trial | None]


@dataclasses.dataclass(frozen=True)
class Selection:
    """The chosen trial and its rivals. A form whose runs all failed has None."""

    chosen: Trial
    speeds: Trials
    losses: Trials
    fixed_lead_time: Trial


def _trial(fitter: Fitter, fit: Fit | None, rivals: Iterable[Fit | None] = ()) -> Trial | None:
    if fit is None:
        return None
    least = min((rival.cost for rival in rivals if rival), default=np.inf)
    if len(fitter.products) == 1 and fit.cost > _HOPELESS**2 * least + 10 * _NEGLIGIBLE:
        return Trial(fit, np.nan * fit.prediction.values, np.full(len(fitter.log), np.inf))
    forecast, misses = np.zeros_like(fit.prediction.values), np.zeros(len(fitter.log))
    for part, hidden in fitter.folds:
        blind = fitter.fit(fit.form, fit.point, shown=1 - hidden)
        if blind is None:
            return None
        forecast += part * blind.prediction.values
        misses += (fitter.errors(blind.prediction.values, hidden) ** 2).sum(axis=0)
    return Trial(fit, forecast, misses)


def contenders(trials: Trials) -> list[Trial]:
    """The trials that the log cannot tell from the best, simplest first.

    The held-out parts rule out what forecasts worse. Few logs are long enough for them to rule
    out much, so a trial must fit the whole log nearly as well too. Dropping a parameter that
    matters would pass off its default value as knowledge, with narrow intervals for the rest. So
    would the linear law where a queue law as simple does as well: it reads a peak of throughput
    from a mere slope, where the other only bounds the capacity.

    With several products, `work` and `pace` give a close fit too many ways to be a wrong one, so
    the held-out parts alone decide, and the best of them comes first. A law that can jam does so
    only if the other cannot match it, since a plan on it would fear a jam that no one has seen.
    """
    ran = [trial for trial in trials.values() if trial]
    if not ran:
        raise ValueError(
            "No law could be run over this log. Check that its series are in one unit, and that "
            "each is what its name says."
        )
    best = min(ran, key=lambda trial: trial.score)
    left = [trial for trial in ran if trial.forecasts_like(best)]
    if len(best.fit.form.products) > 1:
        level = best.score + _NEGLIGIBLE
        left.sort(key=lambda t: (max(t.score, level), t.fit.form.size, t.score))
        return sorted(left, key=lambda trial: trial.fit.form.law == "linear")
    closest = min(left, key=lambda trial: trial.fit.cost)
    left = [trial for trial in left if trial.fits_like(closest)]
    return sorted(left, key=lambda t: (t.fit.form.size, t.fit.form.law == "linear", t.fit.cost))


def _first_fits(fitter: Fitter, forms: Sequence[Form]) -> dict[Form, Fit | None]:
    """Fit the plain laws from scratch, and each other form from the best of its law so far."""
    fits: dict[Form, Fit | None] = {}
    for form in forms:
        kin = [fit for fit in fits.values() if fit and fit.form.law == form.law]
        starts = [min(kin, key=lambda fit: fit.cost).point] if kin else fitter.first_guesses()
        fits[form] = fitter.best_fit(form, starts) or fitter.best_fit(form, fitter.first_guesses())
    return fits


def select(fitter: Fitter, law: Law | None, say: Callable[[str], None]) -> Selection:
    """Choose the speed law with every kind of loss allowed, and then the kind of loss."""
    lossless = tuple(p for p, own in enumerate(fitter.evidence) if own.lossless)
    kinds = LOSS_KINDS[:1] if len(lossless) == len(fitter.products) else LOSS_KINDS
    if any("loss" in own.series for own in fitter.evidence):
        kinds = kinds[1:]

    def ours(form: Form, losses: tuple[str, ...]) -> Form:
        return dataclasses.replace(form, losses=losses, products=fitter.products, lossless=lossless)

    forms = [ours(form, kinds[-1]) for form in SPEED_FORMS if law in (None, form.law)]
    say("Making a first fit of each law")
    rough = _first_fits(fitter, forms)
    if ran := [fit for fit in rough.values() if fit]:
        pilot = min(ran, key=lambda fit: fit.cost)
        fitter.learn_grid_error(pilot)
        fitter.learn_weights(fitter.fit(pilot.form, pilot.point) or pilot)
    fits = {form: fit and fitter.best_fit(form, [fit.point]) for form, fit in rough.items()}
    speeds: Trials = {}
    for form, fit in fits.items():
        say(f"Testing the {form.name} on held-out parts")
        speeds[form] = _trial(fitter, fit, fits.values())
    leader = contenders(speeds)[0]

    say("Choosing the kind of loss")
    losses: Trials = {}
    for kind in kinds[:-1]:
        form = dataclasses.replace(leader.fit.form, losses=kind)
        start = leader.fit.point.copy()
        for p in range(len(fitter.products)):
            both = [at(RATE, p), at(LINE_LOSS, p)]
            start[both] = start[both].sum()
        fit = fitter.best_fit(form, [start]) or fitter.best_fit(form, fitter.first_guesses())
        losses[form] = _trial(fitter, fit, [leader.fit])
    losses[leader.fit.form] = leader
    chosen = contenders(losses)[0]

    form = ours(FIXED_LEAD_TIME, chosen.fit.form.losses)
    fixed = _trial(fitter, fitter.best_fit(form, fitter.first_guesses()[:1]))
    return Selection(chosen, speeds, losses, contenders({form: fixed})[0])
