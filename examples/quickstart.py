"""Infer a controlled branching process by ABC, and set the exact posterior beside it."""

from skcbp import SMCABC, ExactCBP, RegressionAdjustedABC
from skcbp.branching import CBP, BinomialControl, GeometricOffspring, log_immigration
from skcbp.datasets import load_geometric_binomial

data = load_geometric_binomial()  # 30 generations, simulated with theta = 0.6 and gamma = 0.75
model = CBP(GeometricOffspring(), BinomialControl(size=log_immigration)).like(data)

print("By ABC, which needs only simulations (the first run also compiles the simulator):")
sampler = SMCABC(model, random_state=0, n_jobs=-1)
print(RegressionAdjustedABC(sampler).fit(data).posterior_)

print("\nBy quadrature of the exact likelihood:")
print(ExactCBP(model).fit(data).posterior_.summary().round(4))
