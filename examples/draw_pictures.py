"""Draw the manual's pictures: one for each tutorial and each plot function.

python examples/draw_pictures.py [--folder docs/images] [--only NAME ...] [--quick]

It needs the plot extra. The ridge in the reproductions comes from reproduce_em_paper.py.
"""

import argparse
import contextlib
import tempfile
from functools import cache
from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image
from scipy import stats

from skcbp import (
    SMCABC,
    AveragedCBP,
    ExactCBP,
    FunctionSimulator,
    GibbsCBP,
    Prior,
    RegressionAdjustedABC,
    RejectionABC,
    ReproductionNumber,
    branching,
    cli,
    datasets,
    diagnostics,
    forecast,
    gamma_interval,
    io,
    plotting,
    report,
    simulate,
)

PIXELS_PER_INCH = 100
N_COLORS = 96  # enough for smooth lines, at a third of the size of full colour
BIRDS = {
    "North marsh,heron": [57, 68, 67, 54, 61, 69, 65, 70, 68, 52, 69, 50, 65, 58],
    "North marsh,egret": [45, 54, 59, 75, 84, "NA", 105, 125, 134, 164, 174, 211, 224, 276],
    "South lake,heron": [88, 79, 80, 66, 61, 54, 55, 43, 41, 36, 30, 31, 25, 23],
    "South lake,egret": ["NA"] * 13 + [3],
}


def save(axes, path):
    figure = np.ravel(axes)[0].figure
    figure.savefig(path, dpi=PIXELS_PER_INCH)
    plt.close(figure)


def inflated_counts(params, rng):
    rate, zeros = params[:, :1], params[:, 1:]
    return rng.poisson(rate, (len(params), 50)) * (rng.random((len(params), 50)) > zeros)


@cache
def traps():
    """The simulator tutorial's model, data and fit."""
    prior = Prior({"rate": stats.gamma(2, scale=3), "zeros": stats.beta(1, 3)})
    model = FunctionSimulator(inflated_counts, prior)
    observed = model.simulate([[2.5, 0.3]], np.random.default_rng(1))[0]
    sampler = SMCABC(model, max_simulations=5_000, random_state=0)
    return model, observed, RegressionAdjustedABC(sampler).fit(observed)


@cache
def published():
    """The model and trajectory of González, Martínez, Minuesa and del Puerto (2019)."""
    data = datasets.load_geometric_binomial()
    control = branching.BinomialControl(size=branching.log_immigration)
    return branching.CBP(branching.GeometricOffspring(), control).like(data), data


@cache
def default_recipe():
    model, data = published()
    return RegressionAdjustedABC(SMCABC(model, random_state=0)).fit(data)


def trajectory(path):
    bears = datasets.load_grizzly()
    future = forecast(AveragedCBP(random_state=0).fit(bears), 20, random_state=0)
    save(plotting.plot_trajectory(bears, future, xlabel="year", ylabel="adult females"), path)


def populations(path):
    rows = [f"{2008 + k},{label},{n}" for label in BIRDS for k, n in enumerate(BIRDS[label])]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("birds.csv").write_text("\n".join(["year,site,species,count", *rows]))
        options = ["--by", "site,species", "--threshold", "20", "--jobs", "1"]
        cli.main(["fit", "birds.csv", *options, "--plot", str(path)])


def scenarios(path):
    """The picture of the report in the tutorial on managed populations, from that page's file."""
    page = (Path(__file__).parents[1] / "docs" / "managed.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec(page.split("```python")[1].split("```")[0], {})
        data = io.read_counts(
            "deer.csv", count="count", se="se", removed="culled", covariates="snow"
        )
    plans = {"remove 100": 100, "remove 220": 220, "remove 18%": lambda counts: 0.18 * counts}
    fit = AveragedCBP(closed=True, random_state=0).fit(data)
    figure = report(fit, 5, 500, scenarios=plans, time_name="year", with_backtest=False).figures[-1]
    path.write_bytes(figure.to_bytes("png"))


def sites(path):
    tutorial = (Path(__file__).parents[1] / "docs" / "sites.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec(tutorial.split("```python")[1].split("```")[0], {})
        cli.main(["index", "ponds.csv", "--plot", str(path)])


def outbreaks(path):
    data = datasets.load_measles_outbreaks()
    prior = {"theta": stats.lognorm(1.5), "dispersion": stats.lognorm(2)}
    model = branching.CBP(branching.NegativeBinomialOffspring(prior))
    posterior = ExactCBP(model).fit(data).posterior_
    check = diagnostics.check_outbreaks(model, posterior, data, random_state=0)
    save(plotting.plot_outbreaks(check), path)


def epidemic(path):
    """The tutorial's wave."""
    days = pd.date_range("2024-01-01", periods=70)
    wave = 400 * np.exp(-(((np.arange(70) - 45) / 25) ** 2))
    cases = pd.Series(np.random.default_rng(0).poisson(wave), days)
    cases.iloc[[19, 20, 21, 55]] = 0, 0, cases.iloc[19:22].sum(), -80
    fit = ReproductionNumber(gamma_interval(4.7, 2.9), random_state=0).fit(cases)
    with Image.open(BytesIO(report(fit, 14).figures[0].to_bytes(titled=False))) as drawn:
        drawn.reduce(2).save(path)


def pairs(path):
    save(plotting.plot_pairs(traps()[2]), path)


def predictive_check(path):
    model, observed, fit = traps()
    statistics = {"largest catch": lambda X: X.max(axis=1), "ones": lambda X: (X == 1).sum(axis=1)}
    check = diagnostics.posterior_predictive_check(
        model, fit.posterior_, observed, statistics, random_state=0
    )
    save(plotting.plot_predictive_check(check), path)


def history(path):
    save(plotting.plot_history(default_recipe()), path)


def marginals(path):
    model, data = published()
    fits = {"exact": ExactCBP(model).fit(data), "ABC": default_recipe()}
    save(plotting.plot_marginals(fits, truth={"theta": 0.6, "gamma": 0.75}), path)


def traces(path):
    model, data = published()
    gibbs = GibbsCBP(model, n_draws=300, n_warmup=50, random_state=0).fit(data)
    save(plotting.plot_traces(gibbs), path)


def ranks(path):
    """Rejection that keeps a fifth of its table, which is too loose."""
    prior = Prior({"well measured": stats.norm(), "poorly measured": stats.norm()})
    model = FunctionSimulator(lambda params, rng: rng.normal(params, [0.2, 2]), prior)
    loose = RejectionABC(model, quantile=0.2, random_state=0)
    loose.fit(*simulate(model, 2_000, random_state=0))
    result = diagnostics.simulation_based_calibration(loose, n_datasets=200, random_state=1)
    save(plotting.plot_ranks(result), path)


PICTURES = {
    draw.__name__: draw
    for draw in (
        trajectory,
        populations,
        scenarios,
        sites,
        outbreaks,
        epidemic,
        pairs,
        predictive_check,
        history,
        marginals,
        traces,
        ranks,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=Path("docs/images"))
    parser.add_argument("--only", nargs="+", choices=PICTURES, default=list(PICTURES))
    parser.add_argument("--quick", action="store_true", help="one cheap picture")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in ["outbreaks"] if options.quick else options.only:
        path = options.folder.resolve() / f"{name}.png"
        PICTURES[name](path)
        with Image.open(path) as drawn:
            small = drawn.convert("RGB").quantize(N_COLORS, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)
        print(f"{path.name}: {path.stat().st_size / 1000:.1f} kB")


if __name__ == "__main__":
    main()
