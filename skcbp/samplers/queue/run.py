"""`Run`: hand out parameters in rounds, and take back their simulations."""

import copy
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcbp.core.base import Inference
from skcbp.core.checkpoints.checkpoint import Checkpoint
from skcbp.core.data.layout import Layout
from skcbp.core.posterior import Posterior
from skcbp.core.priors.prior import Prior
from skcbp.core.simulators.simulator import finite_rows
from skcbp.core.typing import Floats
from skcbp.samplers.queue.ledger import Ledger, Round
from skcbp.samplers.queue.results import read_ids, read_results

_LOCK_SECONDS = 3_600  # Another process may be planning a round, which can take minutes.


class AsksAndTells:
    """Gives a sampler `start`. The sampler plans each round, and concludes from all of them."""

    def start(self, observed: Any) -> "Run":
        """Begin or resume a `Run`, whose simulations you make yourself.

        The estimator's first argument may then be a `Prior`. A simulator is never called.
        """
        return Run(self, observed)

    def _next_round(self, observed: Floats, ledger: Ledger) -> Round | None:
        """What to ask once all has been told; None if the run is over."""
        raise NotImplementedError

    def _infer_told(self, observed: Floats, ledger: Ledger) -> Inference:
        """The posterior and the fitted attributes of a run that is over."""
        raise NotImplementedError

    def _open_run(self, observed: Floats) -> Checkpoint:
        raise NotImplementedError


class Run:
    """One inference whose simulations are made elsewhere, as on a cluster's queue.

    ``start(observed)`` makes one. With the estimator's ``checkpoint``, each call reads that file
    and has written it when it returns, so any number of processes may take part, at any time.

    Attributes
    ----------
    done : bool
    posterior : Posterior
    estimator : estimator
        A fitted copy, with ``diagnostics_`` and ``history_``.

    Examples
    --------
    >>> from scipy import stats
    >>> from skcbp import SMCABC
    >>> run = SMCABC(Prior({"mu": stats.norm()}), max_simulations=2000, random_state=0).start([2])
    >>> rng = np.random.default_rng(0)
    >>> while not run.done:
    ...     params = run.ask()
    ...     run.tell(params, rng.normal(params["mu"]))
    >>> round(run.posterior.mean("mu"))
    1
    """

    def __init__(
        self,
        sampler: Any,
        observed: Any,
        finish: Callable[[Any, Floats, Ledger], Any] | None = None,
    ) -> None:
        self._sampler = sampler = clone(sampler)
        sampler.simulator = _Elsewhere(sampler.simulator)
        sampler._start_fit()
        self._observed = sampler._read_observed(observed)
        self._finish = finish or _fitted_copy
        self._ledger = Ledger.empty(len(sampler.parameter_names_), self._observed.size)
        self._ended_at: tuple[int, int] | None = None
        self._fitted: tuple[tuple[int, int], Any] | None = None
        with self._up_to_date():
            pass  # A file of another run is refused now.

    def ask(self) -> pd.DataFrame:
        """The parameters that are still to be simulated, with their ids as the index.

        They are those of the present round that have not been told, so asking twice gives the
        same rows. The next round begins once all are told; tell NaN to give up on some.
        """
        with self._up_to_date():
            if self._ledger.is_told.all() and self._ended_at != self._tally:
                if (planned := self._sampler._next_round(self._observed, self._ledger)) is None:
                    self._ended_at = self._tally
                else:
                    self._ledger = self._ledger.with_round(planned)
        return self._asked()[~self._ledger.is_told]

    def tell(self, params: Any, results: Any) -> None:
        """Record the simulations of some or all of the parameters that were asked for.

        Parameters
        ----------
        params : DataFrame or list of int
            Rows of `ask`, in any order, or their ids. One row or one id takes one data set.
        results : array, DataFrame, dict or list
            A data set for each row, in the form of the observed one. NaN is a failure, which
            counts as unlike the observation until a later result for that id replaces it.
        """
        with self._up_to_date():
            ids = read_ids(params, self._asked())
            is_one_row = isinstance(params, pd.Series) and params.index.dtype.kind not in "iu"
            if len(ids):
                results = [results] if is_one_row or np.isscalar(params) else results
                rows = read_results(results, ids, self._layout)
                self._ledger = self._ledger.with_results(ids, rows)

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask."""
        return not len(self.ask())

    @property
    def estimator(self) -> Any:
        """The estimator, fitted on all that has been told."""
        if n_open := len(self.ask()):
            raise RuntimeError(
                f"The run is not done: round {len(self._ledger.starts)} waits for {n_open:,} "
                "results. Tell them, or tell NaN for those that will never come."
            )
        if self._fitted is None or self._fitted[0] != self._tally:
            self._fitted = self._tally, self._finish(self._sampler, self._observed, self._ledger)
        return self._fitted[1]

    @property
    def posterior(self) -> Posterior:
        """The result, once the run is done."""
        return self.estimator.posterior_

    def __repr__(self) -> str:
        told, n = int(self._ledger.is_told.sum()), len(self._ledger)
        return f"Run(round {len(self._ledger.starts)}: {told:,} told, {n - told:,} waiting)"

    @property
    def _layout(self) -> Layout:
        return self._sampler._layout

    @property
    def _tally(self) -> tuple[int, int]:
        """It changes with anything that could change the result."""
        return len(self._ledger), int(finite_rows(self._ledger.data).sum())

    def _asked(self) -> pd.DataFrame:
        prior, params = self._sampler.simulator.prior, self._ledger.params
        frame = pd.DataFrame(params, pd.Index(np.arange(len(params)), name="id"), prior.names)
        is_whole = prior.support.discrete & (params == np.rint(params)).all(axis=0)
        return frame.astype(dict.fromkeys(frame.columns[is_whole], np.int64))

    @contextmanager
    def _up_to_date(self) -> Iterator[None]:
        """Read the file, and write it if the ledger has changed, with other processes kept out."""
        if self._sampler.checkpoint is None:
            yield
            return
        with _locked(Path(self._sampler.checkpoint)):
            saved = self._sampler._open_run(self._observed)
            self._sampler.seed_ = saved.seed
            if saved.state is not None:
                self._ledger = Ledger(**saved.state)
                if len(self._ledger) > (self._sampler.max_simulations or np.inf):
                    raise saved.refuse(f"it needs max_simulations of at least {len(self._ledger)}")
            before = self._ledger if saved.state is not None else None
            yield
            if self._ledger is not before:
                saved.write(vars(self._ledger))


def _fitted_copy(sampler: Any, observed: Floats, ledger: Ledger) -> Any:
    fitted = copy.copy(sampler)
    fitted._record(observed, *sampler._infer_told(observed, ledger))
    fitted._is_fitted = True
    return fitted


class _Elsewhere:
    """A model without its simulations."""

    vectorized = False

    def __init__(self, model: Any) -> None:
        self.prior = model if isinstance(model, Prior) else getattr(model, "prior", model)
        for name in ("default_summary", "derived", "as_row"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))

    def simulate(self, params: Floats, rng: np.random.Generator) -> Floats:
        raise RuntimeError("This estimator came from ask and tell, and cannot simulate.")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """SQLite's lock is the standard library's only portable one, and ends with its process."""
    try:
        lock = sqlite3.connect(path.with_name(f".{path.name}.lock"), _LOCK_SECONDS)
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        raise OSError(
            f"Could not lock {path}: {error}. Check that its folder exists, is writable, and is on "
            "a file system with locks."
        ) from error
    with closing(lock):
        yield
