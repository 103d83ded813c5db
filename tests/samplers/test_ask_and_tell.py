import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skcbp import SMCABC, FunctionSimulator, Prior, RegressionAdjustedABC, SurrogateABC
from skcbp.exceptions import CheckpointError, SimulationWarning

PRIOR = Prior({"rate": stats.gamma(2, scale=5)})
OBSERVED = np.array([3, 5, 2, 4, 6, 3, 1, 4.0])
EXACT = stats.gamma(2 + OBSERVED.sum(), scale=1 / (0.2 + len(OBSERVED)))


def jobs(params):
    """Each id has its own seed, as a job on a queue would."""
    rows = [np.random.default_rng(k).poisson(rate, 8) for k, rate in params["rate"].items()]
    return np.array(rows, dtype=float)


def recipe(budget=2_000, **options):
    return RegressionAdjustedABC(SMCABC(PRIOR, max_simulations=budget, random_state=0, **options))


def surrogate(**options):
    return SurrogateABC(PRIOR, max_simulations=450, n_rounds=2, n_networks=2, **options)


def finish(run):
    rounds = []
    while not run.done:
        rounds.append(params := run.ask())
        run.tell(params, jobs(params))
    return rounds


def assert_exact(posterior):
    assert abs(posterior.mean("rate") - EXACT.mean()) < 0.3 * EXACT.std()
    assert_allclose(posterior.std("rate"), EXACT.std(), rtol=0.2)


def test_few_rounds_give_the_conjugate_posterior():
    run = recipe().start(OBSERVED)
    rounds = finish(run)
    assert len(rounds) <= 8
    assert pd.concat(rounds).index.tolist() == list(range(run.posterior.n_simulations))
    assert_exact(run.posterior)
    assert run.estimator.diagnostics_["passed"].all()


def test_order_repeats_and_restarts_change_nothing(tmp_path):
    plain, rng = recipe(600).start(OBSERVED), np.random.default_rng(0)
    finish(plain)
    while not (run := recipe(600, checkpoint=tmp_path / "run").start(OBSERVED)).done:
        some = run.ask().sample(frac=1, random_state=rng)[:100]
        results = pd.DataFrame(jobs(some), some.index)
        run.tell(some.round(5).reset_index(), results.sort_index())
        run.tell(some.index, results.to_numpy())
        run.tell(some.iloc[0], np.nan)
    assert_array_equal(run.posterior.samples, plain.posterior.samples)
    assert_array_equal(pickle.loads(pickle.dumps(plain)).posterior.samples, run.posterior.samples)


@pytest.mark.parametrize("estimator", [recipe(), surrogate(random_state=0)])
def test_a_late_result_replaces_its_failure(estimator):
    run, slow = estimator.start(OBSERVED), []
    while not run.done:
        params = run.ask()
        is_slow = params["rate"] > EXACT.mean()  # Long runs tend to be alike.
        if slow:
            is_slow &= False
        slow.append(params[is_slow])
        run.tell(params[~is_slow], jobs(params[~is_slow]))
        run.tell(params[is_slow], np.nan)
    run.tell(slow[0], jobs(slow[0]))
    assert run.done
    assert getattr(run.estimator, "sampler_", run.estimator).n_failed_ == 0
    assert_exact(run.posterior)


def test_failures_are_counted_and_a_second_result_is_not():
    run = recipe().start(OBSERVED)
    params = run.ask()
    run.tell(params[:3], [None, np.nan, jobs(params)[2]])
    with pytest.warns(SimulationWarning, match="first result of each is kept"):
        run.tell(params.index[2], np.full(8, 99))
    with pytest.raises(RuntimeError, match=f"waits for {len(params) - 3} results"):
        _ = run.posterior
    finish(run)
    with pytest.warns(SimulationWarning, match="2 of"):
        assert_exact(run.posterior)


def test_wrong_ids_and_shapes_are_refused_whole(tmp_path):
    run = surrogate(checkpoint=tmp_path / "run").start(OBSERVED)
    params = run.ask()
    results = jobs(params)
    for bad, data, message in [
        ([0, 10**6], results[:2], "never asked"),
        ([0, -1], results[:2], "never asked"),
        ([0.5], results[:1], "never asked"),
        (params[5:9].reset_index(drop=True), results[5:9], "other parameters"),
        (params.to_numpy(), results, "with their index"),
        (params, results[1:], "one data set for each"),
        (params, results[:, 1:], "of 8 values"),
        (params[:2], pd.DataFrame(results[:2], [7, 8]), "other ids"),
    ]:
        with pytest.raises(ValueError, match=message):
            run.tell(bad, data)
    pd.testing.assert_frame_equal(run.ask(), params)
    with pytest.raises(CheckpointError):
        surrogate(checkpoint=tmp_path / "run").start(OBSERVED + 1)


def test_runs_that_tell_at_once_lose_nothing(tmp_path):
    runs = [surrogate(checkpoint=tmp_path / "run").start(OBSERVED) for _ in range(12)]
    params = runs[0].ask()
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(lambda k: runs[k].tell(params[k : k + 1], jobs(params[k : k + 1])), range(12))
        )
    pd.testing.assert_frame_equal(runs[0].ask(), params[12:])


def test_a_checkpoint_knows_its_summary(tmp_path):
    def start(summary):
        return recipe(summary=summary, checkpoint=tmp_path / "run").start(OBSERVED)

    start(lambda X: X.mean(axis=1)).ask()
    start(lambda X: X.mean(axis=1)).ask()
    with pytest.raises(CheckpointError):
        start(lambda X: X.max(axis=1))


def test_labels_gaps_and_a_simulator_that_is_never_called():
    model = FunctionSimulator(lambda p, rng: pytest.fail("called"), PRIOR)
    observed = {"early": OBSERVED[:4], "late": [*OBSERVED[4:], np.nan]}
    run = RegressionAdjustedABC(SMCABC(model, max_simulations=1500, random_state=0)).start(observed)
    while not run.done:
        rows = jobs(params := run.ask())
        run.tell(params, {"late": np.c_[rows[:, 4:], -rows[:, 0]], "early": rows[:, :4]})
    assert_exact(run.posterior)


@pytest.mark.parametrize("options", [{"tolerances": [3, 1]}, {"method": "adaptive"}])
def test_the_other_schemes(options):
    run = recipe(3_000, summary=lambda X: X.mean(axis=1), **options).start(OBSERVED)
    finish(run)
    assert abs(run.posterior.mean("rate") - EXACT.mean()) < 0.5 * EXACT.std()
