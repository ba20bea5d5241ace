"""Ranking decompositions, each component of which is fitted once however many share it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from mrf_sktime.core import criteria
from mrf_sktime.core.arrays import Floats, Integers
from mrf_sktime.core.limits import MAX_CELLS, check_limit
from mrf_sktime.core.parallel import map_items
from mrf_sktime.core.sample import Sample
from mrf_sktime.models.component_models import LIKELIHOOD_CRITERIA, Component, ComponentLearner
from mrf_sktime.models.components import Candidate, components_at, fit_component
from mrf_sktime.models.folds import Folds

ERROR_CRITERIA = ("mse", "nmse", "mape", "smape", "max_error")
RANK_SUMS = {"errors": ERROR_CRITERIA, "fitness": LIKELIHOOD_CRITERIA}
SCORINGS = (*ERROR_CRITERIA, "mae", "rmse", "mase", *LIKELIHOOD_CRITERIA, *RANK_SUMS)

Row = dict[str, Any]


class Ranker(NamedTuple):
    """What ranking needs besides the candidates."""

    learner: ComponentLearner
    period: int
    scoring: str
    n_jobs: int | None
    verbose: bool

    def rank(
        self, candidates: Sequence[Candidate], sample: Sample, folds: Folds
    ) -> list[tuple[Candidate, Row]]:
        """Return the candidates with their scores, best first. Ties keep their order."""
        wanted = RANK_SUMS.get(self.scoring, (self.scoring,))
        if wanted[0] in LIKELIHOOD_CRITERIA:
            outcomes = self._likelihoods(candidates, sample)
        else:
            outcomes = self._errors(candidates, sample, folds)
        sound = [row for row in outcomes if isinstance(row, dict)]
        if not sound:
            raise outcomes[0]
        if any(name not in row for row in sound for name in wanted):
            raise ValueError(
                f"scoring={self.scoring!r} needs a component_forecaster that reports its "
                'likelihood, such as "ets" or "arima"; else use an error criterion such as "mse"'
            )
        losses = np.array(
            [[row[n] * (-1 if n == "loglik" else 1) for n in wanted] for row in sound]
        )
        sums = rankdata(np.where(np.isnan(losses), np.inf, losses), axis=0).sum(axis=1)
        totals = iter(sums.tolist())
        ranked = []
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            if isinstance(outcome, dict):
                total = next(totals)
                summed = {self.scoring: total} if self.scoring in RANK_SUMS else {}
                ranked.append((total, candidate, {**outcome, **summed, "error": None}))
            else:
                ranked.append((np.inf, candidate, {"error": str(outcome)}))
        ranked.sort(key=lambda entry: entry[0])
        return [(candidate, {**candidate.choice, **row}) for _, candidate, row in ranked]

    def _run(
        self, job: Any, keys: Sequence[tuple[Any, str]], sample: Sample, ends: Integers
    ) -> dict[tuple[Any, str], Any]:
        """Run a job on each distinct component's versions, decomposing once per end."""
        keys = list(dict.fromkeys(keys))
        cells = 2 * len(keys) * int(ends.sum())
        check_limit("the number of component values", cells, MAX_CELLS, "use less history")
        versions = {
            decomposer: [components_at(decomposer, sample, int(end), self.period) for end in ends]
            for decomposer in dict.fromkeys(decomposer for decomposer, _ in keys)
        }
        items = [(name, [each[name] for each in versions[decomposer]]) for decomposer, name in keys]
        label = "candidates' components" if self.verbose else None
        outcomes = map_items(partial(job, self.learner, self.period), items, self.n_jobs, label)
        return dict(zip(keys, outcomes, strict=True))

    def _likelihoods(self, candidates: Sequence[Candidate], sample: Sample) -> list[Any]:
        keys = [(candidate.decomposer, candidate.parts[-1]) for candidate in candidates]
        found = self._run(_likelihood, keys, sample, np.array([len(sample.values)]))
        return [found[key] for key in keys]

    def _errors(self, candidates: Sequence[Candidate], sample: Sample, folds: Folds) -> list[Any]:
        keys = [(each.decomposer, name) for each in candidates for name in each.parts]
        found = self._run(partial(_forecasts, folds.steps), keys, sample, folds.ends)
        spans = sample.values, folds.starts, folds.ends
        actuals = folds.actuals(sample.values)
        baselines = (
            criteria.naive_errors(*spans, 1)[:, None],
            criteria.training_means(*spans)[:, None],
        )
        names = dict.fromkeys(ERROR_CRITERIA + RANK_SUMS.get(self.scoring, (self.scoring,)))
        outcomes: list[Any] = []
        for candidate in candidates:
            parts = [found[candidate.decomposer, name] for name in candidate.parts]
            failures = [part for part in parts if isinstance(part, Exception)]
            if failures:
                outcomes.append(failures[0])
            else:
                scored = criteria.Scored(actuals, np.sum(parts, axis=0), *baselines)
                outcomes.append({name: criteria.score(name, scored) for name in names})
        return outcomes


def _forecasts(
    steps: Integers, learner: ComponentLearner, period: int, item: tuple[str, list[Component]]
) -> Floats | Exception:
    """Fit at the first origin, and forecast from each."""
    name, versions = item
    try:
        model = fit_component(learner, period, (name, versions[0]))
        return model.forecast(versions, int(steps[-1]))[:, steps - 1]
    except Exception as error:  # the candidates with this component are out
        return error


def _likelihood(
    learner: ComponentLearner, period: int, item: tuple[str, list[Component]]
) -> Row | Exception:
    try:
        return fit_component(learner, period, (item[0], item[1][0])).likelihood()
    except Exception as error:
        return error
