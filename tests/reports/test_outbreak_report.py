"""`report(fit)` on outbreaks, in Python."""

import pytest

from skcbp.branching import CBP, GeometricOffspring, NegativeBinomialOffspring, Outbreaks
from skcbp.branching.inference import EMCBP, ExactCBP
from skcbp.reports import report

SIZES = [1] * 30 + [2] * 6 + [3, 3, 5, 9]


def test_r_is_the_mean_under_a_law_whose_parameter_is_not(tmp_path):
    document = report(EMCBP(CBP(GeometricOffspring())).fit(Outbreaks(SIZES)), threshold=2)
    results = document.to_dict()
    alone = results["estimates"]["R"]["maximum_likelihood"]["estimate"]
    assert alone == pytest.approx(1 - len(SIZES) / sum(SIZES), abs=1e-4)
    # Under a uniform prior theta is beta, and it is also the chance of a second case.
    n_secondary = sum(SIZES) - len(SIZES)
    expected = (n_secondary + 1) / (n_secondary + sum(SIZES) + 2)
    assert results["probability_of_reaching"][0]["mean"] == pytest.approx(expected, abs=0.004)
    assert "Probably not for long." in str(document)
    document.save(tmp_path / "out.html")
    assert (tmp_path / "out.html").read_text().count("<img") == 1


def test_advice_names_arguments_and_a_prior_that_misleads():
    fit = ExactCBP(CBP(NegativeBinomialOffspring()), n_nodes=4096).fit(Outbreaks([1] * 7))
    text = " ".join(str(report(fit)).split())
    assert "with censored= or censor_at=" in text
    assert "Give dispersion a prior" in text
    assert "superspreading? The data do not settle it." in text
    with pytest.raises(ValueError, match="no times"):
        report(fit, since=2000)
