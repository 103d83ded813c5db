"""Recognise a function by what it returns for a few inputs.

A checkpoint keeps the inputs beside the outputs, so a later run needs no seed to ask again.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skcbp.core.checkpoints.fingerprint import holds_users_code
from skcbp.core.data.summary import SummaryLearner
from skcbp.core.priors.prior import Prior
from skcbp.core.seeds import stream
from skcbp.core.typing import Floats

_PRIOR_POINTS = 256  # A constraint that moves by 2% of the mass is then nearly always noticed.
_TOLERANCE = 1e-7  # relative; another processor or library version may round differently


@dataclass(frozen=True)
class Trial:
    """A function that depends on the ``setting``, and arrays to call it with."""

    setting: str
    function: Callable[..., Any]
    inputs: tuple[Floats, ...]


class Trials:
    """The trials of one run. One that raises, or is random, is left out of the record."""

    def __init__(self, trials: Iterable[Trial]) -> None:
        counts = Counter[str]()
        self._trials: dict[str, Trial] = {}
        self.record: dict[str, dict[str, Any]] = {}
        for trial in trials:
            counts[trial.setting] += 1
            self._trials[key := f"{trial.setting} {counts[trial.setting]}"] = trial
            first, second = (outcome(trial.function, trial.inputs) for _ in range(2))
            if first is not None and second is not None and agree(first, second):
                self.record[key] = {"inputs": trial.inputs, "output": first}

    def compare(self, saved: Mapping[str, Any]) -> tuple[set[str], set[str]]:
        """The settings that behave as they did in a saved record, and those that do not."""
        changed, unknown = set(), set()
        for key, trial in self._trials.items():
            if key not in saved:
                unknown.add(trial.setting)
                continue
            output = outcome(trial.function, saved[key]["inputs"])
            if output is None or not agree(saved[key]["output"], output):
                changed.add(trial.setting)
        return {trial.setting for trial in self._trials.values()} - changed - unknown, changed


def outcome(function: Callable[..., Any], inputs: Iterable[Floats]) -> Floats | None:
    """What the function returns, or None if it cannot take these inputs."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            output = np.array(function(*map(np.copy, inputs)), dtype=float)
        except Exception:
            return None
    return output if np.isfinite(output).any() else None


def agree(first: Floats, second: Floats) -> bool:
    """Whether two outputs are the same but for rounding, also of a difference that should be 0."""
    slack = _TOLERANCE**2 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, _TOLERANCE, slack, True)


def prior_trial(prior: Prior) -> Trial:
    """The log density at draws of the prior, and at points that a constraint may have ruled out."""
    rng = stream(0, 7)
    draws = prior.sample(_PRIOR_POINTS, rng)
    others = rng.permuted(draws, axis=0)
    others[::2] *= rng.lognormal(0, 0.5, others[::2].shape)
    return Trial("prior", prior.logpdf, (np.vstack([draws, others]),))


def summary_trials(
    steps: Sequence[Any], distance: Any, X: Floats, y: Floats, columns: Any
) -> Iterator[Trial]:
    """Each of the user's own steps on the output of those before it, and then the distance."""
    is_own = [holds_users_code(part) for part in (*steps, distance)]
    for k, step in enumerate(steps):
        apply = partial(_fit_and_apply, step, None if k else columns)
        if is_own[k]:
            yield Trial("summary", apply, (X, y))
        if any(is_own[k + 1 :]) and (summaries := outcome(apply, (X, y))) is not None:
            X = summaries
    if is_own[-1]:
        yield Trial("distance", distance, (X[1:], X[0]))


def _fit_and_apply(step: Any, columns: Any, X: Floats, y: Floats) -> Floats:
    return SummaryLearner([step], X, y, seed=0, columns=columns).fit(X[0])[1]
