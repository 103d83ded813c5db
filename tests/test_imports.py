"""Nothing is imported before it is needed, and every name is there when it is."""

import subprocess
import sys

import skcbp
from skcbp.branching.forecasts import paths
from skcbp.cli import values


def run(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_help_imports_no_numerical_library():
    run("""
import sys
from skcbp.__main__ import main
assert [main(call) for call in (["--help"], ["fit", "--help"], ["fit", "--typo"])] == [0, 0, 2]
assert not {"joblib", "numba", "numpy", "pandas", "scipy", "sklearn"} & set(sys.modules)
""")


def test_dotted_paths_import_what_they_need_and_no_more():
    run("""
import sys, skcbp
skcbp.core.Prior, skcbp.io.read_counts, skcbp.branching.inference.EMCBP
assert not {"skcbp.samplers", "matplotlib", "arviz", "sklearn.ensemble"} & set(sys.modules)
skcbp.samplers.rejection.RejectionABC, skcbp.samplers.smc.SMCABC, skcbp.summaries.LGKDRSummary
""")


def test_a_star_import_gives_every_public_name_and_hides_no_other():
    names = {}
    exec("from skcbp import *", names)
    assert {"SMCABC", "forecast", "plotting"} <= set(names) and "io" not in names
    assert set(skcbp.__all__) <= set(dir(skcbp))


def test_the_options_know_the_limit_of_forecasts():
    assert values.MAX_HORIZON == paths.MAX_HORIZON
