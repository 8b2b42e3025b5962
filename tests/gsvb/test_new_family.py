"""The guide to adding a family is true: nothing but its three tables knows a family by name."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gsvb
from gsvb._cli import main
from gsvb._engine.ascent.families import STATES
from gsvb._model.families import FAMILIES
from gsvb._results.responses import RESPONSES

FORMULAS = {
    "gaussian": "y ~ site + age",
    "binomial": "I(y > 10) ~ site + age",
    "poisson": "np.round(y) ~ site + age",
}


@pytest.mark.slow
@pytest.mark.parametrize("like", FORMULAS)
def test_a_family_under_a_new_name_works_everywhere(like, monkeypatch, tmp_path, capsys):
    kind = type(FAMILIES[like])
    novel = type("Novel", (kind,), {"name": "novel"})
    monkeypatch.setitem(FAMILIES, "novel", novel())
    monkeypatch.setitem(STATES, novel, STATES[kind])
    monkeypatch.setitem(RESPONSES, novel, RESPONSES[kind])

    trial = gsvb.datasets.load_trial()
    fit, expected = (gsvb.fit_formula(FORMULAS[like], trial, family=x) for x in ("novel", like))
    fit.save(tmp_path / "fit")
    fit = gsvb.load(tmp_path / "fit")
    assert (fit.family, fit.event, fit.notes) == ("novel", expected.event, expected.notes)
    assert_allclose(fit.predictive_interval(trial), expected.predictive_interval(trial))
    for plot, given in [(gsvb.plots.effect, "site"), (gsvb.plots.predictive, trial)]:
        ours, theirs = (plot(each, given, ax=Figure().subplots()) for each in (fit, expected))
        assert (ours.get_xlabel(), ours.get_ylabel()) == (theirs.get_xlabel(), theirs.get_ylabel())

    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    command = ["gsvb", "fit", str(path), "--formula", FORMULAS[like], "--family", "novel"]
    monkeypatch.setattr("sys.argv", command)
    with pytest.raises(SystemExit) as ending:
        raise SystemExit(main())
    assert not ending.value.code and "Novel fit to 150 rows" in capsys.readouterr().out
    options = {"draws": 300, "warmup": 50, "random_state": 0}
    ours, theirs = (
        gsvb.sample_posterior(FORMULAS[like], trial, family=name, **options)
        for name in ("novel", like)
    )
    np.testing.assert_array_equal(ours.coefficients(), theirs.coefficients())
