"""Exact answers on orthogonal designs, where the groups are independent normal means.

With ``X'X = n I`` and unit noise, group k gives ``z = X_k' y / sqrt(n)``, which is normal about
``theta = sqrt(n) beta_k`` with identity covariance. Throughout, a *length* is ``t = ||z||``, a
*signal* is ``||theta||``, and the slab's *rate* is ``lambda / sqrt(n)``.
"""

from theory_checks._orthogonal.lower_bound import minimax_lower_bound
from theory_checks._orthogonal.risk import orthogonal_risk

__all__ = ["minimax_lower_bound", "orthogonal_risk"]
