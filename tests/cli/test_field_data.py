import pytest

CHINOOK, CRANES = "central_valley_fall_chinook.csv", "whooping_crane.csv"


@pytest.fixture
def field(shared_data):
    return shared_data / "field"


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("measles_hagelloch_generations.csv", "cases"),
        ("harbour_seal_washington.csv", "HC"),
        ("gause_paramecium_aurelia.csv", "count"),
    ],
)
def test_from_file_to_forecast(report, field, file, column):
    result = report(field / file, "--count", column)
    future = result["forecast"]
    assert future["times"][0] == result["data"]["times"][-1] + 1
    assert future["low"][0] <= result["data"]["sizes"][-1] <= future["high"][0]
    if file.startswith("gause"):
        assert result["check"]["levels_off"]


@pytest.mark.parametrize(
    ("file", "direction", "ratio"),
    [(CHINOOK, "overdispersed", 40_000), (CRANES, "underdispersed", 1 / 3)],
)
def test_poisson_is_flagged_and_the_suggested_law_fits(report, field, file, direction, ratio):
    check = report(field / file, "--offspring", "poisson")["check"]
    assert (check["passed"], check["direction"]) == (False, direction)
    assert check["variance_ratio"] == pytest.approx(ratio, rel=0.1)
    better = report(field / file, *check["suggestion"]["options"].split(), "--seed", 5)["check"]
    assert better["passed"]
    assert better["variance_ratio"] == pytest.approx(1, abs=0.2)


def test_the_classical_model_is_rejected_on_the_moose(report, field):
    moose = field / "isle_royale.csv", "--count", "moose", "--forecast", 20
    assert not report(*moose, "--method", "auto")["check"]["passed"]
    result = report(*moose)
    assert result["check"]["passed"]
    assert result["forecast"]["extinction_probability"][-1] < 0.01


def test_negative_binomial_offspring_are_honest_on_chinook(report, field):
    result = report(field / CHINOOK, "--offspring", "negative-binomial")
    assert result["check"]["coverage_90"] == pytest.approx(0.9, abs=0.07)  # two standard errors
    assert 0.2 < result["probability_of_growth"] < 0.8
    assert "overstated" in result["notes"][0]


def test_gause_levels_off_near_its_plateau(report, field):
    result = report(field / "gause_paramecium_aurelia.csv", "--control", "density-dependent")
    plateau, capacity = result["data"]["sizes"][10:], result["estimates"]["capacity"]
    assert (
        min(plateau) - 30 < capacity["low"] < sum(plateau) / len(plateau) < capacity["high"] < 700
    )
