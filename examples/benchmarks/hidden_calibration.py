"""Simulation-based calibration of parameters, hidden sizes and forecasts.

python examples/benchmarks/hidden_calibration.py [SERIES]
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))  # the studies live with the tests

from tests.branching.inference import hidden_studies as studies

n = int(sys.argv[1]) if len(sys.argv) > 1 else 300
ranks = {f"{first:,} animals": studies.ranks(first, n, first) for first in (5, 100, 100_000)}
ranks["control: wrong prior"] = studies.ranks(100, n // 3, 0, studies.model(counting_scale=0.06))
print(f"p-values of uniform ranks, over {n} series each")
print(pd.DataFrame({name: studies.p_values(own) for name, own in ranks.items()}).round(4))
print("coverage of 90% intervals")
print(pd.DataFrame({k: (pd.DataFrame(v) - 0.5).abs().le(0.45).mean() for k, v in ranks.items()}))
