"""Campaigns where an estimator's premise fails: each gives its right value, or names the cause."""

import re
import tomllib
from pathlib import Path

import pytest
from hpcic_analysis import analyze
from hpcic_analysis.methods.model import FAR_FROM_KNOWN
from support import run

CASES = Path(__file__).parent / "cases" / "errors"
SQUARE, CHAINS = 0.4406868, 1.9649229  # Onsager's, for couplings 1 : 1 and 1 : 0.01


def case(name):
    return analyze(run(CASES / f"{name}.toml", "a.h5")).models


def keys_of(name):
    return tomllib.loads((CASES / f"{name}.toml").read_text())


def warnings_of(model):
    """Those that need no known value."""
    return " ".join(text for text in model.warnings if not text.startswith(FAR_FROM_KNOWN))


def is_near(estimate, truth):
    return abs(estimate.value - truth) < 3 * estimate.error


def test_advice_can_be_followed_on_the_same_output():
    (model,) = case("advice-refused")
    assert "add `seeds`" in warnings_of(model)
    assert not re.search("`(steps|discard)`", warnings_of(model))
    (model,) = analyze(run(keys_of("advice-refused") | {"seeds": "1-4"}, "a.h5")).models
    assert is_near(model.beta_c, SQUARE) and not model.warnings


def test_chains_that_never_reach_the_root_are_not_counted():
    (model,) = case("beta-list")
    assert model.sizes[0].blocks == 2
    assert "fewer than 5 bunches, since the other chains lie too far" in warnings_of(model)
    assert FAR_FROM_KNOWN in model.warnings[-1]
    (model,) = analyze(run(keys_of("beta-list") | {"bunches": 10}, "a.h5")).models
    assert is_near(model.beta_c, SQUARE) and not model.warnings


@pytest.mark.parametrize("name", ["ic-anisotropy", "sw-anisotropy"])
def test_anisotropy_is_named_with_a_shape_that_cures_it(name):
    (model,) = case(name)
    assert model.beta_c is None and "anisotropy" in model.reasons["beta_c"]
    cure = tomllib.loads(re.search(r"shape = \[.*?\]", warnings_of(model))[0])
    campaign = keys_of(name)
    campaign["model"].append(campaign["model"][0] | cure | {"name": "long", "sizes": [4, 8, 16]})
    cured = analyze(run(campaign, "a.h5"))["long"]
    assert is_near(cured.beta_c, CHAINS) and cured.beta_c.error < 0.01 * CHAINS
    assert "anisotropy" not in warnings_of(cured)


def test_invaded_clusters_give_no_number_for_a_layered_random_word():
    (model,) = case("ic-random-word")
    assert model.beta_c is None and "strongest region" in warnings_of(model)


def test_many_short_chains_give_an_unbiased_slope():
    for model in case("short-auto-chains"):
        assert is_near(model.sizes[0].slope, 39.7837) and not model.warnings  # Kaufman's


def test_weakly_coupled_layers_are_named_and_their_roots_extrapolated():
    (model,) = case("weak-bilayer")
    assert is_near(model.beta_c, 0.44063) and "weakly coupled parts" in warnings_of(model)


def test_sums_stay_accurate_for_wide_couplings():
    for model in case("wide-couplings"):
        assert is_near(model.beta_c, SQUARE) and is_near(model.sizes[0].slope, 19.9)


def test_a_correction_that_the_data_do_not_need_adds_little_error():
    (model,) = case("y_t-error")
    assert is_near(model.y_t, 1) and model.y_t.error < 2 * model.y_t.statistical < 0.005


def test_a_withheld_estimate_takes_the_warnings_about_its_fit_along():
    model = {"graph": "square", "couplings": [1, 0.01]}
    run(
        {"sizes": [8, 24, 64], "steps": 1200, "bunches": 5, "seeds": [1, 2], "model": [model]},
        "a.h5",
    )
    found = analyze("a.h5")["square"]
    assert found.beta_c is found.y_h is None
    assert [warning.split(":")[0] for warning in found.warnings] == ["anisotropy"]
