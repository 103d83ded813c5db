import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist
from scipy.stats import median_abs_deviation

from skcbp import LGKDRSummary
from skcbp.summaries import gradients


def literal_matrix(S, theta, weights, epsilon, sigma_s=1.0, sigma_theta=1.0):
    """Equations 4 and 5, one row at a time."""
    n, m = S.shape
    G_s = np.exp(-cdist(S, S, "sqeuclidean") / sigma_s**2)
    G_theta = np.exp(-cdist(theta, theta, "sqeuclidean") / sigma_theta**2)
    inverse = np.linalg.inv(G_s + n * epsilon * np.eye(n))
    middle = inverse @ G_theta @ inverse
    total = np.zeros((m, m))
    for i in range(n):
        gradient = 2 * (S - S[i]) / sigma_s**2 * G_s[:, [i]]
        total += weights[i] * gradient.T @ middle @ gradient
    return total / n


def problem(n, m, d, seed):
    rng = np.random.default_rng(seed)
    S = rng.normal(size=(n, m)) / np.sqrt(2 * m)
    theta = np.sin(3 * S @ rng.normal(size=(m, d))) + 0.1 * rng.normal(size=(n, d))
    return S, theta, rng.random(n) ** 3


def relative_error(matrix, expected):
    return np.linalg.norm(matrix - expected) / np.linalg.norm(expected)


@given(
    st.integers(10, 80),
    st.integers(1, 6),
    st.integers(1, 3),
    st.integers(0, 99),
    st.sampled_from([1e-5, 1e-4, 1e-3, 0.1]),
)
@example(21, 2, 3, 0, 1e-5)  # the largest error seen, 0.031
def test_both_solvers_match_the_equations(n, m, d, seed, epsilon):
    arguments = (*problem(n, m, d, seed), epsilon)
    expected = literal_matrix(*arguments)
    assert relative_error(gradients.exact_matrix(*arguments), expected) < 1e-7
    assert relative_error(gradients.low_rank_matrix(*arguments), expected) < 0.04


@pytest.mark.parametrize("n_direct", [4000, 100])
def test_low_rank_solver_with_more_rows_than_landmarks(monkeypatch, n_direct):
    monkeypatch.setattr(gradients, "_MAX_DIRECT_ROWS", n_direct)
    monkeypatch.setattr(gradients, "_N_CENTRES", 200)
    monkeypatch.setattr(gradients, "_BLOCK_VALUES", 2**15)
    S, theta, weights = problem(500, 5, 2, 0)
    matrix = gradients.low_rank_matrix(S, theta, weights, 1e-3)
    assert relative_error(matrix, literal_matrix(S, theta, weights, 1e-3)) < 0.02
    assert relative_error(matrix, literal_matrix(S, theta, weights**2, 1e-3)) > 0.2


def test_a_rare_target_value_is_not_missed():
    S, _, weights = problem(400, 3, 1, 0)
    theta = np.zeros((400, 1))
    theta[[1, 3]] = 1.0
    matrix = gradients.low_rank_matrix(S, theta, weights, 1e-3)
    assert relative_error(matrix, literal_matrix(S, theta, weights, 1e-3)) < 0.01


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize(("solver", "tolerance"), [("exact", 1e-6), ("low_rank", 0.02)])
def test_estimator_matches_the_equations(local, solver, tolerance):
    S, theta, _ = problem(300, 4, 2, 1)
    X = S * [1, 10, 0.1, 1000] + 5
    observed, rows, weights = X[0] + 0.01, np.arange(300), np.ones(300)

    def standardize(A, like):
        return (A - np.median(like, axis=0)) / (1.4826 * median_abs_deviation(like))

    if local:
        offsets = np.arcsinh(standardize(X, X)) - np.arcsinh(standardize(observed, X))
        squared = np.square(offsets).sum(axis=1)
        rows = np.argsort(squared)[:120]
        weights = (1 - (squared[rows] / squared[rows].max()) ** 2) ** 3
    Z, T = standardize(X[rows], X[rows]), standardize(theta[rows], theta[rows])
    sigmas = 0.7 * np.median(pdist(Z)), 2 * np.median(pdist(T))
    expected = literal_matrix(Z, T, weights, 0.01, *sigmas)

    options = {"bandwidth": 0.7, "target_bandwidth": 2, "regularization": 0.01, "solver": solver}
    summary = LGKDRSummary(4, neighborhood=0.4, **options)
    summary.fit(X, theta, observed if local else None)
    vectors = summary.components_ * 1.4826 * median_abs_deviation(X[rows])
    assert relative_error((vectors.T * summary.eigenvalues_) @ vectors, expected) < tolerance
