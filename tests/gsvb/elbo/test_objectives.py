"""Every objective of the package passes `check_elbo`, on its hard problems."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import comb

from gsvb._model.background import with_background
from tests.support.elbo_cases import MODELS, Model, block_models, both_engines, every_model
from tests.support.elbo_engines import Compiled, from_state
from theory_checks import check_elbo
from theory_checks.elbo import problems

gaussian_models = pytest.mark.parametrize(
    "model", [model for model in MODELS if model[:2] == ("gaussian", "block")], ids=str
)


def assert_passes(objective, model, share=1.0, **options):
    """With a share of the examples of the Hypothesis profile."""
    examples = max(round(share * settings.default.max_examples), 4)
    report = check_elbo(objective, examples=examples, **model._asdict(), **options)
    assert report, str(report)


@both_engines
@block_models
def test_the_papers_objective(engine, model):
    assert_passes(model.engine(engine).objective, model)


@both_engines
@every_model
def test_its_updates(engine, model):
    # The reference takes seconds over a large Poisson group whose counts are all zero.
    most = 2 if (engine, model.family) == ("reference", "poisson") else 20
    engine, mild = model.engine(engine), problems(**model._asdict(), max_size=most, mild=True)
    options = {"update": engine.update, "claims": ["ascent", "stationary"], "problems": mild}
    assert_passes(engine.objective, model, 0.125, **options)


@every_model
def test_the_compiled_updates_climb_on_hard_problems_too(model):
    engine, hard = model.engine("compiled"), problems(**model._asdict())
    assert_passes(
        engine.objective, model, 0.125, update=engine.update, claims=["ascent"], problems=hard
    )


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_the_families_with_a_dispersion(family):
    model = Model(family, "block")
    assert_passes(model.engine("compiled").objective, model)
    assert_passes(model.engine("compiled").objective, model, 0.25, problems=with_t_slabs(model))


def with_t_slabs(model, **options):
    def with_df(problem, df):
        return problem._replace(prior=replace(problem.prior, df=df))

    return st.builds(with_df, problems(**model._asdict(), **options), st.sampled_from([3, 1, 7.5]))


@both_engines
@block_models
def test_the_objective_with_a_t_slab(engine, model):
    assert_passes(model.engine(engine).objective, model, 0.25, problems=with_t_slabs(model))


@both_engines
@every_model
def test_the_updates_with_a_t_slab(engine, model):
    most = 2 if (engine, model.family) == ("reference", "poisson") else 20
    engine, mild = model.engine(engine), with_t_slabs(model, max_size=most, mild=True)
    options = {"update": engine.update, "claims": ["ascent", "stationary"], "problems": mild}
    assert_passes(engine.objective, model, 0.125, **options)


def test_the_papers_objective_is_no_bound_under_a_t_slab():
    def wrong(X, y, groups, prior, q):
        return Compiled(noise_variance=1.0).objective(X, y, groups, replace(prior, df=None), q)

    assert not check_elbo(wrong, problems=with_t_slabs(Model("gaussian", "block", 1.0)))


@pytest.mark.parametrize("covariance", ["block", "diagonal"])
def test_the_gamma_familys_updates_at_a_known_dispersion(covariance):
    model = Model("gamma", covariance)
    engine = model.engine("compiled")

    def update(*problem):
        state = engine.at(*problem)
        state.update_groups(np.arange(state.problem.n_groups), 1e-6)
        return from_state(state)

    assert_passes(engine.objective, model, 0.25, update=update, claims=["ascent", "stationary"])


@dataclass(frozen=True)
class Bilevel(Compiled):
    """The check's groups are single columns, and each three in turn are one of the fit's."""

    density: float = 0.5

    def prepare(self, X, y, groups, prior):
        prior = replace(prior, density=self.density)
        return super().prepare(X, y, groups // 3, prior, bilevel=True)

    def model_prior(self, included, prior):
        """An active group's columns share a chance from Beta(1, b), given that one is in."""
        total, b = 0.0, 1 / self.density - 1
        for units in np.split(included, range(3, len(included), 3)):
            m, r = len(units), units.sum()
            if r:
                counts = stats.betabinom.pmf(np.arange(m + 1), m, 1, b)
                total += np.log(prior.a0 / prior.b0 * counts[r] / counts[1:].sum() / comb(m, r))
        return total


@pytest.mark.parametrize(
    ("model", "density"), [(MODELS[0], 0.5), (MODELS[4], 0.15), (MODELS[6], 0.97)], ids=str
)
def test_the_bilevel_objective(model, density):
    engine = Bilevel(*model, density)
    options = {"model_prior": engine.model_prior, "update": engine.update}
    columns = problems(**model._asdict(), max_size=1)
    assert_passes(engine.objective, model, 0.125, problems=columns, **options)


class Overlapping(Compiled):
    """Columns that the check repeats in several groups are given to the fit once."""

    def prepare(self, X, y, groups, prior):
        source, members = [], {k: [] for k in np.unique(groups).tolist()}
        for j, k in enumerate(groups):
            shared = j and groups[j - 1] != k and (X[:, j] == X[:, j - 1]).all()
            source += [] if shared else [j]
            members[k].append(len(source) - 1)
        problem = super().prepare(X[:, source], y, members, prior, overlap=True)
        assert bool(problem.latent) == (len(source) < len(groups))
        return problem


def with_shared_columns(problem):
    """Each group's first column becomes the last of the group before."""
    X = problem.X.copy()
    for j in np.flatnonzero(np.diff(problem.groups)):
        X[:, j + 1] = X[:, j]
    return problem._replace(X=X)


@gaussian_models
def test_the_objective_of_overlapping_groups(model):
    shared = problems(**model._asdict()).map(with_shared_columns)
    assert_passes(Overlapping(*model).objective, model, 0.25, problems=shared)


class Background(Compiled):
    """A background turns the noise's covariance into V = I + c X X'.

    So its ELBO is the plain one of the data times V^(-1/2), less half of log det V. The check's
    data are taken to be those, and the fit is given the data that they would have come from.
    """

    def prepare(self, X, y, groups, prior):
        axes, ratio, roots = self.spectrum(X)
        root = np.eye(len(y)) + axes * (roots - 1) @ axes.T
        return with_background(super().prepare(root @ X, root @ y, groups, prior)).with_ratio(ratio)

    def objective(self, X, *rest):
        return super().objective(X, *rest) + np.log(self.spectrum(X)[2]).sum()

    @staticmethod
    def spectrum(X):
        """The axes of V, the ratio c, and the square roots of V's eigenvalues."""
        axes, singular, _ = np.linalg.svd(X, full_matrices=False)
        ratio = 0.9 / (singular[0] ** 2 or 1)
        return axes, ratio, (1 - ratio * singular**2) ** -0.5


@gaussian_models
def test_the_objective_with_a_background(model):
    """On mild problems, as a fit warns where the columns' scales are too far apart."""
    mild = problems(**model._asdict(), mild=True)
    assert_passes(Background(*model).objective, model, 0.25, problems=mild)
