"""The model's density, the verdict on its chains, and the folder of `ibm trend`."""

import dataclasses
import sys
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ibm
from ibm.cli.main import main
from ibm.inference.trends.design import design_of
from ibm.inference.trends.survey import read_survey
from tests.inference.trends import surveys

jax = pytest.importorskip("jax")
from ibm.inference.trends import model, sampling  # noqa: E402

YEARS = [2001, 2002, 2004]
COUNTS = pd.DataFrame(
    {"stratum": ["NA"] * 3 + ["<b>"] * 3, "site": [*"aaabbb"], "year": YEARS * 2, "n": range(6)}
)


@pytest.fixture(autouse=True)
def quick_to_compile_in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jax.config.update("jax_disable_most_optimizations", True)
    compiled = sampling._sampler
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    compiled.cache_clear()


def test_the_likelihood_is_scipys_with_and_without_zeros():
    random = np.random.default_rng(1)
    counts = surveys.simulated(surveys.layout(random, 2, 5), random)[0]["counts"].query("n > 0")
    survey = read_survey(counts)
    design = design_of(survey, pd.DataFrame({"rain": random.random(len(survey.cells))}))

    @jax.jit
    def at(point):
        densities = [model.log_density(point, design, flag) for flag in (False, True)]
        return model.effects_at(point, design), densities

    gaps = []
    for point in random.normal(size=(3, sum(model.sizes_of(design).values()))):
        with jax.enable_x64(True):
            effects, densities = jax.device_get(at(point))
        log_mean = effects.pair[design.pair] + effects.cell[survey.cell]
        mean = np.exp(log_mean + effects.first_year * survey.is_first_year)
        law = stats.nbinom(effects.size, effects.size / (effects.size + mean))
        whole = law.logpmf(survey.counts["n"]).sum() + effects.log_prior
        gaps.append(np.subtract(densities, [whole, whole - law.logsf(0).sum()]))
    assert np.ptp(gaps) < 1e-6


def test_effects_have_their_normal_prior_whatever_the_guide():
    z = np.linspace(-30, 30, 2001)
    with jax.enable_x64(True):
        effects = jax.jit(jax.vmap(lambda z: model._normal_effects(z, 2.0, 0.5, 30.0, 1.0)))
        values, log_prior = jax.device_get(effects(z))
    expected = stats.norm.logpdf(values, 2, 0.5) + np.log(np.gradient(values, z))
    assert log_prior - np.log(2 * np.pi) / 2 == pytest.approx(expected)


def independent_draws(length=500):
    random = np.random.default_rng(1)
    values = {
        "slope": random.normal([-0.1, 0.3], 0.01, (4, length, 2)),
        "index": random.lognormal(np.arange(6), 0.1, (4, length, 6)),
        "effect": np.zeros((4, length, 0)),
        "site_sd": random.lognormal(0, 0.1, (4, length)),
        "size": random.lognormal(2, 0.1, (4, length)),
    }
    return sampling.TrendDraws(values, np.zeros((4, length), dtype=bool))


@pytest.mark.parametrize(
    ("spoil", "trouble"),
    [
        (lambda x: x, None),
        (lambda x: x + 0.02 * np.eye(4)[0, :, None, None], "disagree on slope"),
        (lambda x: (x - [-0.1, 0.3]) * np.array([1, 1, 1, 0.1])[:, None, None], "disagree"),
        (lambda x: x[:, :20].repeat(25, axis=1), "slope"),
    ],
)
def test_chains_that_differ_or_stick_have_not_converged(spoil, trouble):
    draws = independent_draws()
    found = dataclasses.replace(draws, values={"slope": spoil(draws.values["slope"])}).trouble
    assert found is None if trouble is None else trouble in found


def test_divergent_steps_have_not_converged():
    is_divergent = np.arange(2000).reshape(4, 500) % 50 == 0
    assert "2.0%" in dataclasses.replace(independent_draws(), is_divergent=is_divergent).trouble


def test_after_divergent_steps_the_chains_go_on_with_shorter_ones(monkeypatch):
    class State(NamedTuple):
        adapt_state: Any = None
        step_size: Any = None

    def advance(state, _):
        size = np.full(5, state.adapt_state.step_size)
        return state, ({"step": size}, size > 0.3)

    start = State(adapt_state=State(step_size=np.float64(1)))
    monkeypatch.setattr(sampling, "_sampler", lambda _: (lambda *_: start, advance))
    monkeypatch.setattr(sampling, "ROUND", 10)
    design = design_of(survey := read_survey(COUNTS), survey.cells[[]])
    draws = sampling.sample(design, False, 40, 1, 2, lambda *_: None)
    assert draws.values["step"].tolist() == [[0.25] * 20] * 4


def test_the_folder_holds_what_the_draws_say(monkeypatch):
    monkeypatch.setattr(sampling, "sample", lambda *_: independent_draws())
    results = ibm.trend(COUNTS, seed=1, out="out")
    trends, indices = results.table("trends"), results.table("indices")
    assert results.status == "complete" and trends["stratum"].tolist() == ["<b>", "NA", "all"]
    expected = 100 * np.expm1([[-0.1, -0.1196, -0.0804], [0.1, 0.0861, 0.1139]])
    assert trends.iloc[[0, 2], 1:].to_numpy() == pytest.approx(expected, abs=0.15)
    assert list(indices)[:7] == ["stratum", "year", "index", "low", "high", "smoothing", "own_sd"]
    assert indices["year"].tolist() == YEARS * 2
    assert np.log(indices["index"]).tolist() == pytest.approx(range(6), abs=0.02)
    with netCDF4.Dataset("out/posterior.nc") as file:
        assert file["posterior/index"].dimensions == ("chain", "draw", "stratum", "year")
        assert np.log(file["posterior/index"][:, :, 1, 0]).mean() == pytest.approx(3, abs=0.02)
    assert "&lt;b&gt;" in (results.path / "report.html").read_text("utf-8")
    assert {each.name for each in results.path.glob("[!.]*")} == {
        "run.json",
        *results.record["files"],
    }

    monkeypatch.setattr(sampling, "sample", None)
    assert ibm.trend(COUNTS, out="out").seed == 1
    with pytest.raises(ibm.InputError, match="differs from this one in: the data"):
        ibm.trend(COUNTS.assign(n=3), out="out")


def test_a_fit_that_is_too_short_gives_no_intervals_and_feeds_no_model(monkeypatch, capsys):
    monkeypatch.setattr(sampling, "WARM_UP", 20)
    COUNTS[:3].to_csv("counts.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(["trend", "counts.csv", "--draws", "20", "--seed", "1", "--out", "out", "--no-report"])
    said, results = capsys.readouterr(), ibm.Results("out")
    assert "step 0 of 20" in said.err and "has not converged" in said.err
    assert results.status == "unconverged" and not jax.config.jax_enable_x64
    for name in ("trends", "indices", "summary"):
        assert results.table(name)[["low", "high"]].isna().all(axis=None)
    assert results.table("indices")["index"].between(0.01, 20).all()
    with pytest.raises(ibm.InputError, match="not converged"):
        ibm.fit("counts", data="out/indices.csv", free={"growth": (0, 1)})


def test_a_missing_extra_is_named_before_anything_is_written(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ibm.InputError, match=r"spatial-ibm\[trend\]"):
        ibm.trend(COUNTS, out="out")
    assert not (tmp_path / "out").exists()
