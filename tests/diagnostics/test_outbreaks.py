import numpy as np
import pytest
from scipy import stats

from skcbp import Posterior
from skcbp.branching import CBP, FamilySizes, Outbreaks, PoissonOffspring
from skcbp.diagnostics import check_outbreaks

MODEL = CBP(PoissonOffspring())


def test_classes_respect_index_cases_least_sizes_and_censoring():
    data = Outbreaks([2, 4, 3], index_cases=[1, 1, 3], min_size=[2, 2, 1], censored=[0, 0, 1])
    check = check_outbreaks(MODEL, Posterior([0.5]), data, random_state=0)
    j = np.arange(1, 4)
    from_one = stats.poisson.pmf(j - 1, 0.5 * j) / j
    shares, three_alone = from_one[1:] / (1 - from_one[0]), np.exp(-1.5)
    assert check.table.index.tolist() == ["2", "3", "4+"]
    assert check.table["expected"].iloc[:2].tolist() == pytest.approx(2 * shares + [0, three_alone])
    # 1,000 draws share out the censored outbreak to within 0.013.
    assert check.table["observed"].iloc[1] == pytest.approx(three_alone, abs=0.05)
    assert check.largest_tail_probability == pytest.approx(1 - shares.sum() ** 2 * three_alone)


def test_the_right_law_passes_and_a_wrong_one_fails():
    rng = np.random.default_rng(0)
    right, wrong = (
        check_outbreaks(MODEL, Posterior([1.0]), FamilySizes(counts), random_state=0)
        for counts in (rng.poisson(1, 200), rng.geometric(0.5, 200) - 1)
    )
    assert right.tail_probability > 0.01 > wrong.tail_probability
