"""The problems that were in view while the default recipe was designed, by kind."""

import numpy as np
from problem import (
    BERNOULLI,
    BETA,
    GAMMA,
    LAPLACE,
    LOGNORMAL,
    NEGATIVE_BINOMIAL,
    NORMAL,
    POISSON,
    STUDENT,
    UNIFORM,
    Problem,
    independent,
    markov,
    mixture,
    normal_sample,
)
from scipy.special import expit
from scipy.stats import expon, halfnorm, loguniform, norm, uniform

DESIGN = np.random.default_rng(0).normal(size=(5, 100))
SCALES = np.exp(np.random.default_rng(1).normal(0, 2, 500))
IS_USEFUL = np.arange(500) % 41 == 7


def grid(low, high, n):
    return np.linspace(low, high, n)


def same(*parameters):
    return parameters


def correlated_pairs(n):
    """Pairs of normals, one after another, with an unknown correlation and a common scale."""

    def simulate(params, rng):
        rho, sd = params.T[:, :, None]
        x, noise = rng.standard_normal((2, len(params), n))
        return sd * np.stack([x, rho * x + np.sqrt(1 - rho**2) * noise], 2).reshape(len(x), -1)

    def log_likelihood(params, row):
        (rho, sd), x, y = params.T, row[::2], row[1::2]
        squares = (x @ x - 2 * rho * (x @ y) + y @ y) / (sd**2 * (1 - rho**2))
        return -squares / 2 - n * np.log(sd**2 * np.sqrt(1 - rho**2))

    priors = {"rho": uniform(-1, 2), "sd": uniform(0.1, 5)}
    return Problem(simulate, log_likelihood, priors, (0.6, 1.5))


def moving_average(n):
    """MA(2), whose innovations before the first are zero."""

    def simulate(params, rng):
        noise = np.pad(rng.standard_normal((len(params), n)), ((0, 0), (2, 0)))
        return noise[:, 2:] + params[:, :1] * noise[:, 1:-1] + params[:, 1:] * noise[:, :-2]

    def log_likelihood(params, row):
        last = before = total = np.zeros(len(params))
        for value in row:
            last, before = value - params[:, 0] * last - params[:, 1] * before, last
            total = total - last**2 / 2
        return total

    priors = {"first": uniform(-1, 2), "second": uniform(0, 0.9)}
    return Problem(simulate, log_likelihood, priors, (0.6, 0.2))


SAMPLES = {
    "normal, 8": normal_sample(8, (1, 1), mu=norm(0, 2), sd=halfnorm(0, 2)),
    "normal, 50": normal_sample(50, (1, 1), mu=norm(0, 2), sd=halfnorm(0, 2)),
    "normal, 1,000": normal_sample(1000, (1, 1), mu=norm(0, 2), sd=halfnorm(0, 2)),
    "normal, 10,000": normal_sample(10_000, (3, 0.5), mu=uniform(-10, 20), sd=uniform(0, 5)),
    "gamma, 200": independent(GAMMA, 200, same, (2, 3), shape=uniform(0.2, 10), scale=expon(0, 5)),
    "beta, 60": independent(BETA, 60, same, (2, 5), a=uniform(0.5, 10), b=uniform(0.5, 10)),
    "uniform, 30": independent(UNIFORM, 30, lambda top: (0, top), (4,), top=uniform(0, 20)),
    "two groups, 25 each": independent(
        NORMAL,
        50,
        lambda mu, effect, sd: (mu + effect * (np.arange(50) >= 25), sd),
        (5, 1, 2),
        mu=norm(0, 10),
        effect=norm(0, 3),
        sd=uniform(0.1, 5),
    ),
    "correlated pairs, 40": correlated_pairs(40),
}
SERIES = {
    "AR(1), 200": markov(
        NORMAL,
        200,
        [0],
        lambda x, c, phi, sd: (c + phi * x, sd),
        (0.5, 0.7, 1),
        c=norm(0, 2),
        phi=uniform(-1, 2),
        sd=uniform(0.1, 3),
    ),
    "MA(2), 100": moving_average(100),
    "random walk, 100": markov(
        NORMAL, 100, [0], lambda x, mu, sd: (x + mu, sd), (0.2, 1), mu=norm(), sd=expon()
    ),
    "ARCH(1), 200": markov(
        NORMAL,
        200,
        [0],
        lambda x, a, b: (0, np.sqrt(a + b * x**2)),
        (0.5, 0.4),
        a=uniform(0.05, 2),
        b=uniform(),
    ),
    "Ricker, 50": markov(
        LOGNORMAL,
        50,
        [10],
        lambda x, r, capacity, sd: (np.log(x) + r * (1 - x / capacity), sd),
        (0.8, 50, 0.2),
        r=uniform(0, 2),
        capacity=uniform(10, 190),
        sd=uniform(0.02, 0.5),
    ),
}
KNOWN_NOISE = {
    "gain, 100": independent(
        NORMAL, 100, lambda g: (g * grid(0.2, 2, 100), 1), (1,), g=uniform(0, 500)
    ),
    "line, 30": independent(
        NORMAL, 30, lambda a, b: (a + b * grid(0, 3, 30), 0.3), (1, 2), a=norm(0, 5), b=norm(0, 5)
    ),
    "logistic growth, 40": independent(
        NORMAL,
        40,
        lambda r, size: (size / (1 + (size / 5 - 1) * np.exp(-r * grid(0, 20, 40))), 3),
        (0.5, 100),
        r=uniform(0.05, 2),
        size=uniform(20, 280),
    ),
    "five coefficients, 100": independent(
        NORMAL,
        100,
        lambda *b: (np.hstack(b) @ DESIGN, 1),
        (1, -2, 0, 0.5, 3),
        **{f"b{j}": norm(0, 3) for j in range(5)},
    ),
}
UNKNOWN_NOISE = {
    "line, 12": independent(
        NORMAL,
        12,
        lambda a, b, sd: (a + b * grid(0, 3, 12), sd),
        (1, 2, 0.5),
        a=norm(0, 5),
        b=norm(0, 5),
        sd=halfnorm(0, 2),
    ),
    "decay, 300": independent(
        NORMAL,
        300,
        lambda height, rate, sd: (height * np.exp(-rate * grid(0, 10, 300)), sd),
        (5, 0.4, 0.5),
        height=uniform(0, 20),
        rate=loguniform(0.01, 10),
        sd=uniform(0.01, 3),
    ),
    "saturation with relative noise, 25": independent(
        LOGNORMAL,
        25,
        lambda top, half, sd: (np.log(top / (1 + half / grid(0.2, 10, 25))), sd),
        (8, 2, 0.3),
        top=uniform(1, 30),
        half=uniform(0.1, 10),
        sd=uniform(0.05, 1),
    ),
}
COUNTS = {
    "Poisson, 30": independent(POISSON, 30, same, (0.4,), mean=expon(0, 10)),
    "negative binomial, 100": independent(
        NEGATIVE_BINOMIAL, 100, same, (4, 0.8), mean=uniform(0, 20), k=loguniform(0.1, 10)
    ),
    "many zeros, 100": independent(
        mixture(POISSON, POISSON, 1),
        100,
        lambda share, mean: (share, 0, mean),
        (0.7, 3),
        share=uniform(),
        mean=uniform(0, 15),
    ),
    "Poisson regression, 50": independent(
        POISSON,
        50,
        lambda a, b: (np.exp(a + b * DESIGN[0, :50]),),
        (1, 0.5),
        a=norm(0, 2),
        b=norm(),
    ),
}
BINARY = {
    "coin, 100": independent(BERNOULLI, 100, same, (0.07,), p=uniform()),
    "logistic regression, 100": independent(
        BERNOULLI,
        100,
        lambda a, b, c: (expit(a + b * DESIGN[0] + c * DESIGN[1]),),
        (-0.5, 1.5, -1),
        a=norm(0, 2),
        b=norm(0, 2),
        c=norm(0, 2),
    ),
    "two-state chain, 200": markov(
        BERNOULLI,
        200,
        [0],
        lambda x, up, down: (np.where(x, 1 - down, up),),
        (0.1, 0.3),
        up=uniform(),
        down=uniform(),
    ),
}
HEAVY_TAILS = {
    "Cauchy, 8": independent(STUDENT, 8, lambda mu: (1, mu, 1), (2,), mu=uniform(-10, 20)),
    "Cauchy with scale, 100": independent(
        STUDENT, 100, lambda mu, s: (1, mu, s), (2, 0.7), mu=norm(0, 5), s=loguniform(0.1, 10)
    ),
    "Laplace, 40": independent(LAPLACE, 40, same, (-1, 2), mu=norm(0, 5), s=uniform(0.1, 5)),
    "line with t noise, 50": independent(
        STUDENT,
        50,
        lambda a, b: (2, a + b * grid(-1, 1, 50), 0.5),
        (1, 2),
        a=norm(0, 5),
        b=norm(0, 5),
    ),
}
USELESS_COLUMNS = {
    "3 useful of 60": independent(
        NORMAL,
        60,
        lambda a, b: (np.pad(np.hstack([a, b, a + b]), ((0, 0), (20, 37))), 0.2),
        (1, -1),
        a=uniform(-5, 10),
        b=uniform(-5, 10),
    ),
    "13 useful of 500": independent(
        NORMAL,
        500,
        lambda mu, sd: (mu * IS_USEFUL, np.where(IS_USEFUL, sd, SCALES)),
        (2, 1),
        mu=norm(0, 5),
        sd=uniform(0.1, 4),
    ),
}
MODES = {
    "square, 20": independent(NORMAL, 20, lambda a: (a**2, 1), (2,), a=norm(0.5, 2)),
    "mirrored slope, 30": independent(
        NORMAL,
        30,
        lambda a, b: (a + np.abs(b) * grid(0, 1, 30), 0.3),
        (1, 2),
        a=norm(0, 3),
        b=uniform(-4, 8),
    ),
    "sine, 10": independent(NORMAL, 10, lambda a: (np.sin(a), 0.2), (0.5,), a=uniform(0, 10)),
    "two means, 100": independent(
        mixture(NORMAL, NORMAL, 2),
        100,
        lambda a, b: (0.5, a, 1, b, 1),
        (-1, 2),
        a=uniform(-5, 10),
        b=uniform(-5, 10),
    ),
}
KINDS = {
    "samples": SAMPLES,
    "series": SERIES,
    "known noise": KNOWN_NOISE,
    "unknown noise": UNKNOWN_NOISE,
    "counts": COUNTS,
    "binary": BINARY,
    "heavy tails": HEAVY_TAILS,
    "useless columns": USELESS_COLUMNS,
    "modes": MODES,
}
