"""Gibbs sampling by data augmentation, with added moves on the exact likelihood."""

import warnings
from collections.abc import Iterator

import numpy as np

from skcbp.branching.data.outbreaks import index_cases_of
from skcbp.branching.data.trajectory import Trajectory
from skcbp.branching.inference.base import LikelihoodEstimator, warn_if_filter_is_doubtful
from skcbp.branching.inference.sweeps import Sweeper
from skcbp.branching.inference.target import BranchingTarget
from skcbp.branching.likelihood import Likelihood
from skcbp.branching.likelihood.filtering.settings import COARSE, FINE
from skcbp.branching.likelihood.steps import DataSet
from skcbp.branching.model import CBP
from skcbp.core.base import Inference
from skcbp.core.checkpoints.checkpoint import State
from skcbp.core.checks import check_count, require_memory
from skcbp.core.posterior import Posterior
from skcbp.core.remedies import either
from skcbp.core.stats.chains import bulk_ess, rank_rhat
from skcbp.core.typing import FilePath, RandomState
from skcbp.engines.run import RunLoop
from skcbp.exceptions import ConvergenceWarning

_BLOCK = 100  # sweeps that share a random stream
_MAX_RHAT, _MIN_ESS = 1.01, 400  # as Vehtari and others (2021) advise
_KEPT = ("draws", "progenitors")  # the entries of the state that grow with each block


class GibbsCBP(LikelihoodEstimator):
    """Draws from the exact posterior of a branching process with any number of parameters.

    Each sweep draws the hidden progenitors and family sizes, and then the parameters that have
    conjugate priors. Metropolis moves on the exact likelihood update all the parameters, under
    any prior, and cross the ridge between the control and the offspring law.

    Parameters
    ----------
    simulator : CBP
    n_chains : int, default=4
    n_draws : int, default=1500
        Kept draws per chain.
    n_warmup : int, default=200
        Sweeps dropped from the start of each chain.
    thin : int, default=1
        Sweeps per kept draw.
    checkpoint : path, optional
        A file from which the same call resumes, also with a higher ``n_draws``.
    n_jobs : int, optional
        Workers for the chains. It does not change the result.
    random_state : int, Generator, RandomState or None
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    posterior_ : Posterior
    rhat_, ess_ : dict
        Rank-normalised R-hat and bulk effective sample size by name, with the derived quantities
        that vary. An R-hat over 1.01 or a size under 400 brings a ``ConvergenceWarning``.
    progenitors_ : ndarray of shape (n_chains * n_draws, n_steps)
        The progenitor counts that go with each row of ``posterior_.samples``: drawn where hidden,
        and repeated where observed. The steps of several populations follow one another.
        It is NaN in steps whose sizes are hidden too.
    sizes_ : ndarray
        With gaps or a counting law: see `ExactCBP`.
    observed_ : list of Trajectory, Outbreaks or FamilySizes

    Examples
    --------
    >>> from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
    >>> from skcbp.datasets import load_geometric_binomial
    >>> model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration))
    >>> gibbs = GibbsCBP(model, n_draws=400, random_state=0).fit(load_geometric_binomial())
    >>> gibbs.posterior_.mean().round(2)
    array([0.6 , 0.75])
    """

    def __init__(
        self,
        simulator: CBP,
        *,
        n_chains: int = 4,
        n_draws: int = 1500,
        n_warmup: int = 200,
        thin: int = 1,
        checkpoint: FilePath | None = None,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
    ) -> None:
        self.simulator = simulator
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.thin = thin
        self.checkpoint = checkpoint
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_settings(self) -> None:
        super()._check_settings()
        for name in ("n_chains", "n_draws", "thin"):
            check_count(getattr(self, name), name)
        check_count(self.n_warmup, "n_warmup", 0)

    def _infer(self, observed: list[DataSet], *, fitting: bool) -> Inference:
        # Chains need no smooth likelihood. Only the jumps of a size function call for the fine one.
        accuracy = COARSE if self.simulator.laws[1].size is None else FINE
        likelihood = Likelihood(self.simulator, observed, accuracy)
        n_chains, n_draws = int(self.n_chains), int(self.n_draws)
        n_steps = len(likelihood.is_direct)
        require_memory(
            3.0 * n_chains * (n_draws + _BLOCK) * (n_steps + len(self.simulator.prior.names) + 3),
            f"{n_chains:,} chains of {n_draws:,} draws over {n_steps:,} generations",
            "Lower n_draws, and raise thin to keep the length of the chains.",
        )
        data = [_arrays(part) for part in observed]
        checkpoint = self._open_checkpoint(data, ["n_draws"], fitting=fitting)
        # Whole blocks, so that a longer run begins like a shorter one.
        n_sweeps = -(-(int(self.n_warmup) + int(self.thin) * n_draws) // _BLOCK) * _BLOCK
        with RunLoop(
            checkpoint, "Gibbs", "sweep", budget=n_sweeps, n_jobs=self.n_jobs, verbose=self.verbose
        ) as loop:
            sweeper = Sweeper(BranchingTarget(likelihood), checkpoint.seed)
            if (state := checkpoint.state) is None:
                points = np.array([sweeper.start(chain) for chain in range(n_chains)])
                state = {"points": points, "blocks": 0, "draws": [], "progenitors": []}
            else:
                state = state | {name: [state[name]] for name in _KEPT}
            blocks = self._blocks(sweeper, loop, state)
            state = _joined(loop.follow(state, blocks, _joined, lambda s: _BLOCK * s["blocks"]))
        draws, progenitors = (state[k][:, :n_draws].reshape(n_chains * n_draws, -1) for k in _KEPT)
        posterior = Posterior.from_simulator(self.simulator, draws, n_chains=n_chains)
        warn_if_filter_is_doubtful(likelihood, posterior)
        rhat, ess = self._diagnose(posterior)
        return posterior, {"rhat_": rhat, "ess_": ess, "progenitors_": progenitors}

    def _blocks(self, sweeper: Sweeper, loop: RunLoop, state: State) -> Iterator[State]:
        """The state of all chains after each further block of sweeps."""
        for block in range(state["blocks"], int(loop.budget) // _BLOCK):
            since_warmup = block * _BLOCK + np.arange(1, _BLOCK + 1) - int(self.n_warmup)
            kept = (since_warmup > 0) & (since_warmup % int(self.thin) == 0)
            tasks = [(point, chain, block, kept) for chain, point in enumerate(state["points"])]
            points, *parts = map(np.array, zip(*loop.in_order(sweeper.run, tasks), strict=True))
            grown = {name: [*state[name], part] for name, part in zip(_KEPT, parts, strict=True)}
            yield (state := {"points": points, "blocks": block + 1} | grown)

    def _diagnose(self, posterior: Posterior) -> tuple[dict[str, float], dict[str, float]]:
        varying = [
            name for name, v in posterior.derived.items() if not np.allclose(v, v[0], 1e-12, 0)
        ]
        chains = {
            n: posterior[n].reshape(int(self.n_chains), -1) for n in (*posterior.names, *varying)
        }
        rhat = {name: rank_rhat(values) for name, values in chains.items()}
        ess = {name: bulk_ess(values) for name, values in chains.items()}
        # The data may well settle a discrete parameter on one value.
        settled = posterior.support.discrete & (np.ptp(posterior.samples, axis=0) == 0)
        judged = [name for name in chains if name not in np.array(posterior.names)[settled]]
        if poor := [name for name in judged if rhat[name] > _MAX_RHAT or ess[name] < _MIN_ESS]:
            details = ", ".join(f"{n} (R-hat {rhat[n]:.3f}, ESS {ess[n]:.0f})" for n in poor)
            warnings.warn(
                f"The chains have not mixed well for {details}. R-hat should be under "
                f"{_MAX_RHAT} and ESS over {_MIN_ESS}. "
                + either("Raise n_draws or thin.", "Compare with another --method."),
                ConvergenceWarning,
                stacklevel=5,
            )
        return rhat, ess


def _arrays(data: DataSet) -> list[object]:
    """What a checkpoint must have been made for."""
    if isinstance(data, Trajectory):
        return [data.sizes, data.progenitors, data.tree] + [data.inputs] * bool(data.inputs)
    return [data.sizes, index_cases_of(data), data.censored, data.min_size]


def _joined(state: State) -> State:
    return state | {name: np.concatenate(state[name], axis=1) for name in _KEPT}
