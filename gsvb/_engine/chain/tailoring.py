"""Finding the groups whose likelihood is far from quadratic, and a proposal to suit each.

If none of a rare column's carriers has an event, the likelihood rises for ever as its coefficient
falls. The expansion sees a narrow peak of half that height, so its steps would hardly ever bring
the group in. If a count is far above its mean, the expansion overshoots, and they are all refused.

Such a group is fitted beside the intercept alone, with the true likelihood. That fit only guides
`births`, so one that is poor or needless costs nothing but time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.joint import JointModel, Point
from gsvb._engine.ascent.newton import Precision
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.scan.moves import Scan
from gsvb._model.slab import penalty
from gsvb._numerics.design import multiply
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

_HARMLESS = 0.5  # nats by which the expansion may misjudge a step
_DECIDED = 6.0  # log odds beyond which a group would move no pip by 0.003
_OCCAM = 3.0  # nats; about the most that a slab charges for a column that the data say little of
_MOST_TAILORED = 32  # groups, each of which costs a pass over the rows in every round
_AT_ONCE = 48  # columns, whose cross-products cost less than a call from Python for each group


@dataclass(frozen=True, eq=False)
class Proposal:
    """A normal fit of one group's coefficients, and how the intercept goes with them."""

    group: int
    mean: FloatArray
    axes: FloatArray  # in rows
    scales: FloatArray  # the deviation along each
    shift: float  # of the intercept, were the group to enter with no effect
    slopes: FloatArray  # and for each unit of a coefficient
    log_odds: float  # of the group's being in, as predicted


def tailor(
    point: ExpansionPoint, scan: Scan, precisions: FloatArray
) -> tuple[list[Proposal], float]:
    """The proposals, and about how far the pip of a group that found no room could be off.

    `precisions` holds the members' own, and about what each other group would have.
    """
    problem = point.problem
    if problem.family.has_noise or problem.always_in.all():  # the expansion is exact, or unused
        return [], 0.0
    predictor = problem.offset + point.centred_intercept
    predictor = predictor + multiply(problem.design, point.coefficients)
    groups, found = np.append(scan.leaving, _candidates(point, scan)), list[int]()
    ends = np.flatnonzero(np.diff(problem.sizes[groups].cumsum() // _AT_ONCE)) + 1
    for part in np.split(groups, ends):
        found += part[_is_misjudged(point, predictor, part, precisions)].tolist()
    found = found[: 2 * _MOST_TAILORED]
    fitted = [_fit(point, predictor, k, precisions[k]) for k in found]
    log_odds = np.array([each.log_odds for each in fitted])
    changes = expit(np.where(point.precisions[found] > 0, -log_odds, log_odds))  # from the point
    order = np.argsort(-changes, kind="stable")[: np.count_nonzero(changes > expit(-_DECIDED))]
    missed = float(changes[order[_MOST_TAILORED:]].max(initial=0))
    return [fitted[place] for place in order[:_MOST_TAILORED]], missed


def _candidates(point: ExpansionPoint, scan: Scan) -> IntArray:
    """The likeliest additions, were each to gain twice what is predicted, as a separating one does.

    Of M groups with no effect, about sqrt(M) then outrank one that matters.
    """
    problem = point.problem
    others = problem.ranking[point.precisions[problem.ranking] == 0]
    additions, sizes = scan.additions[others], problem.sizes[others]
    occam = (scan.log_dets[0][others] + sizes * np.log(scan.ridges[others])) / 2
    gains = additions - problem.inclusion_prior.log_odds(point.members)[others] - occam
    order = np.argsort(sizes / 2 - gains - additions, kind="stable")
    return others[order[: int(10 + 3 * np.sqrt(problem.n_groups))]]


def _is_misjudged(
    point: ExpansionPoint, predictor: FloatArray, groups: IntArray, precisions: FloatArray
) -> BoolArray:
    """Try the true likelihood where a member has left, or where another has taken its step.

    Try it also at twice their coefficients, which should be no better than none. If it differs by
    half of what the group is said to gain, the likelihood has a long tail or a cliff.
    """
    problem, columns = point.problem, Columns(point.problem, groups)
    sizes, is_in = problem.sizes[groups], point.precisions[groups] > 0
    owned = np.arange(len(groups))[:, None] == np.arange(len(groups)).repeat(sizes)
    slope = point.slope + point.curvature * (point.row_means - predictor)
    gram, gradient = columns.gram(point.curvature), columns.correlate(slope)
    follows = -gram[0, 1:] / (gram[0, 0] or 1.0)  # how the intercept makes room
    blocks = (gram[1:, 1:] + np.outer(gram[0, 1:], follows)) * (owned.T @ owned)
    gradient = gradient[1:] + gradient[0] * follows
    # A slab's tails reach well beyond its typical scale, so it hardly holds the step back.
    steps = Precision(blocks, precisions[groups].repeat(sizes) / 10).covariance @ gradient
    moves = owned * np.where(is_in.repeat(sizes), -point.coefficients[columns.indices], steps)
    changes = columns.multiply(np.column_stack([moves @ follows, moves]))

    linear, square = changes @ slope, changes**2 @ point.curvature / 2
    here = point.family.log_likelihood(problem.y, predictor)[0]

    def errors(lengths: FloatArray) -> FloatArray:
        ends = predictor + lengths[:, None] * changes
        rises = np.array([point.family.log_likelihood(problem.y, end)[0] - here for end in ends])
        return rises @ problem.weights - lengths * linear + lengths**2 * square

    near, far = errors(np.ones(len(groups))), errors(np.where(is_in, -1.0, 2.0))
    gains = np.abs(linear - square) - (sizes - 1) / 2  # less what its other columns gain by chance
    is_off = (np.abs(near) > _HARMLESS) | (np.abs(far) > np.maximum(gains / 2, _HARMLESS))
    losses = square - linear - near + problem.inclusion_prior.log_odds(point.members)[groups]
    return is_off & (~is_in | (losses < _DECIDED + _OCCAM * sizes))


def _fit(point: ExpansionPoint, predictor: FloatArray, k: int, precision: float) -> Proposal:
    problem, laws = point.problem, point.laws
    columns = Columns(problem, np.array([k]))
    mean = np.append(point.centred_intercept, point.coefficients[columns.indices])
    rest, certain = predictor - columns.multiply(mean), np.zeros(len(predictor))

    def best(columns: Columns) -> Point:
        model, start = JointModel(columns, rest, certain, laws), mean[: len(columns.prior_mean)]
        ridge = columns.ridge(np.full(len(columns.groups), precision))
        normal = Precision(columns.gram(point.curvature), ridge)
        variances = columns.row_variances(normal.covariance)
        first = model.point(point.family, start, normal.covariance, normal.log_det, variances)
        return model.optimise(first, 1.0, 0.01)[0]

    inside, outside = best(columns), best(Columns(problem, np.zeros(0, np.int64)))
    covariance, size = inside.covariance[1:, 1:], problem.sizes[k]
    variances, axes = np.linalg.eigh(covariance)
    variances = variances.clip(1e-300)
    slopes = inside.covariance[0, 1:] @ axes / variances @ axes.T
    gain = inside.log_likelihood - outside.log_likelihood + (inside.log_det - outside.log_det) / 2
    slab = laws.normal_constants[k] + size / 2 - penalty(laws, k, inside.squares[1:].sum())
    return Proposal(
        group=int(k),
        mean=inside.mean[1:],
        axes=axes.T,
        scales=np.sqrt(variances),
        shift=float(inside.mean[0] - outside.mean[0] - slopes @ inside.mean[1:]),
        slopes=slopes,
        log_odds=float(gain + slab + problem.inclusion_prior.log_odds(point.members)[k]),
    )
