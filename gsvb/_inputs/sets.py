"""Collections of gene sets, which seldom name just the genes that were measured."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

from gsvb._inputs.names import fold
from gsvb._inputs.wording import counted, listed, note

Sets = dict[Any, list[Any]]

_FEWEST = 0.1  # the share of the members, or else of the columns, that must match


def measured(sets: Mapping[Any, list[Any]], columns: Collection[Any], name: str, data: str) -> Sets:
    """The sets in the columns' spelling, without the members that are not among them.

    `name` and `data` are what the messages call the two.
    """
    members = dict.fromkeys(member for own in sets.values() for member in own)
    found = _matches(members, columns)
    absent = [member for member in members if member not in found]
    if not found or len(found) < _FEWEST * min(len(members), len(columns)):
        raise ValueError(
            f"Only {len(found):,} of the {counted(len(members), 'member')} in {name} are among "
            f"the predictors of {data}. It has {listed(absent, 3)}, and the data have "
            f"{listed(columns, 3)}. Check that both use the same kind of identifier."
        )
    kept = {
        group: list(dict.fromkeys(found[member] for member in own if member in found))
        for group, own in sets.items()
    }
    if absent:
        note(f"{name}: left out {counted(len(absent), 'member')} not measured: {listed(absent)}.")
    if empty := [group for group, own in kept.items() if not own]:
        note(f"{name}: left out {counted(len(empty), 'set')} with none measured: {listed(empty)}.")
    return {group: own for group, own in kept.items() if own}


def _matches(members: Collection[Hashable], columns: Collection[Hashable]) -> dict[Any, Any]:
    """Each member's column: the one so named, or the only one that R may have renamed it to.

    The case may differ if the column's is the usual one among those matched. So Trp53 stands for
    TRP53 among the genes of mice, but eGFR never stands for EGFR.
    """
    exact = set(columns).intersection(members)
    theirs, ours = _by_key(columns), _by_key(members)
    found = {member: member for member in exact}
    for key in ours.keys() & theirs.keys():
        for member in set(ours[key]) - exact:
            alike = [column for column in theirs[key] if fold(column) == fold(member)]
            if not alike and len({*map(fold, ours[key])}) == 1:
                alike = theirs[key]
            found |= {member: alike[0]} if len(alike) == 1 else {}
    styles = Counter(_case(column) for column in set(found.values()))
    most = max(styles.values(), default=0)
    return {
        member: column
        for member, column in found.items()
        if _in_r(member) == _in_r(column) or (_case(column) and styles[_case(column)] == most)
    }


def _by_key(names: Iterable[Hashable]) -> dict[str, list[Hashable]]:
    keys = defaultdict(list)
    for name in names:
        keys[fold(_in_r(name))].append(name)
    return keys


def _in_r(name: Hashable) -> str:
    """As R's make.names writes it."""
    text = " ".join(str(name).split())
    return re.sub(r"[^\w.]", ".", text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}")


def _case(name: Hashable) -> str:
    """How it is capitalised; empty if in none of the usual ways."""
    text = re.sub(r"(?<=[\dXY])orf(?=\d)", "", str(name))  # as in the human gene C1orf112
    first = next(filter(str.isalpha, text), "")
    return "upper" if text.isupper() else "lower" if text.islower() else "title" * first.isupper()
