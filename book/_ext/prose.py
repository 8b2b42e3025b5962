"""A built page as the plain Markdown that Jupyter shows.

Jupyter knows none of the book's roles and directives. In the built page Sphinx has already
turned them into text: citations, cross-references, included code and computed numbers.
"""

import re
from collections.abc import Iterable, Iterator
from textwrap import indent

from docutils import nodes

_MARKS = {nodes.emphasis: "*", nodes.strong: "**", nodes.literal: "`", nodes.math: "$"}


def blocks(parent: nodes.Element, depth: int = 0) -> Iterator[str | int]:
    """Each block of text in turn. A code cell stands as its index in the page's notebook."""
    for node in parent.children:
        if isinstance(node, nodes.section):
            yield f"{'#' * (depth + 1)} {_inline(node[0])}"
            yield from blocks(node, depth + 1)
        elif node.get("nb_element") == "cell_code":
            yield node["cell_index"]
            yield from (_inline(caption) for caption in node.findall(nodes.caption))
        elif not isinstance(node, nodes.title) and (text := _block(node)):
            yield text


def _block(node: nodes.Node) -> str:
    match node:
        case nodes.Invisible() | nodes.raw():
            return ""
        case nodes.math_block():
            tag = rf" \tag{{{node['number']}}}" if node.get("number") else ""
            return f"$$\n{node.astext().strip()}{tag}\n$$"
        case nodes.literal_block():
            return f"```{node.get('language', '')}\n{node.astext().rstrip()}\n```"
        case nodes.bullet_list() | nodes.enumerated_list():
            marker = "1. " if isinstance(node, nodes.enumerated_list) else "-  "
            return "\n".join(marker + indent(_join(item.children), "   ")[3:] for item in node)
        case nodes.table():
            return _table(node)
        case nodes.Admonition():
            return _box(node)
        case nodes.term():
            return f"**{_inline(node)}**"
        case nodes.TextElement() | nodes.Text():
            return _inline(node)
    return _join(node.children)


def _join(children: Iterable[nodes.Node]) -> str:
    return "\n\n".join(filter(None, map(_block, children)))


def _inline(node: nodes.Node) -> str:
    if isinstance(node, nodes.Text):
        return node.astext()
    text = "".join(map(_inline, node.children))
    if isinstance(node, nodes.reference) and node.get("refuri", "").startswith("https:"):
        return f"[{text}]({node['refuri']})"
    mark = _MARKS.get(type(node), "")
    return mark + text + mark


def _table(table: nodes.table) -> str:
    rows = [
        [re.sub(r"\s+", " ", _block(entry)).replace("|", r"\|") for entry in row]
        for row in table.findall(nodes.row)
    ]
    rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _box(box: nodes.Element) -> str:
    """A theorem, note or exercise as a quotation. A solution stays folded, as in the book."""
    title = "".join(_inline(node) for node in box if isinstance(node, nodes.title))
    body = _join(node for node in box if not isinstance(node, nodes.title))
    if "dropdown" in box["classes"]:
        return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"
    heading = " ".join(f"{box.get('realtype', '').title()} {title}".split()) or "Note"
    return indent(f"**{heading}**\n\n{body}", "> ", lambda line: True)
