"""How far a formula may expand. Each limit is checked before the memory is taken."""

MAX_TERMS = 20_000
MAX_COLUMNS = 50_000
MAX_CELLS = 100_000_000  # 800 MB of doubles
MAX_WIDTH = 2_000  # of one basis or factor, whose construction is quadratic in it
MAX_TERM_WIDTH = 5_000  # a fit holds several square matrices of this side
MAX_RANDOM_LEVELS = 1_000  # in all; the chain holds about 1,300 columns
MAX_DEGREE = 50


def check_limit(subject: str, size: float, limit: int, unit: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise ValueError(f"{subject} is too large: it would pass the limit of {limit:,} {unit}.")
