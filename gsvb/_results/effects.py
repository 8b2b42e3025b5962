"""Which summaries suit a distribution and its map to the user's coefficients."""

from gsvb._numerics.types import FloatArray
from gsvb._results.coefficient_map import IDENTITY, CoefficientMap
from gsvb._results.distribution import Sample, SpikeSlab
from gsvb._results.latent import LatentEffects
from gsvb._results.sampled import SampledEffects
from gsvb._results.summaries import Effects, SlabEffects
from gsvb._results.total import TotalSampledEffects, TotalSlabEffects


def effects_of(q: Sample | SpikeSlab, to_user: CoefficientMap, inclusion: FloatArray) -> Effects:
    """`inclusion` is that of the user's groups, under q."""
    if to_user.latent:
        inner = effects_of(q, IDENTITY, q.inclusion)
        return LatentEffects(q, to_user, inner, to_user.latent, inclusion)
    if isinstance(q, Sample):
        return (TotalSampledEffects if to_user.background else SampledEffects)(q, to_user)
    return (TotalSlabEffects if to_user.background else SlabEffects)(q, to_user)
