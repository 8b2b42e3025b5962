"""Spellings of one name."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any


def fold(name: object) -> str:
    """A name without the differences that people do not see or mean: case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def respelt(term: str) -> str:
    """A formula's term with no spaces around its punctuation, and one kind of quotation mark."""
    return re.sub(r"\s*([^\w\s])\s*", r"\1", term.strip()).replace('"', "'")


def as_listed(label: Any, names: Collection[Any]) -> Any:
    """The one of `names` that is this term, however it was spaced; or else the label itself."""
    if not isinstance(label, str) or label in names:
        return label
    key = respelt(label)
    alike = [name for name in names if isinstance(name, str) and respelt(name) == key]
    return alike[0] if len(alike) == 1 else label
