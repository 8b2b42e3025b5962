"""The README's example runs, and its links lead somewhere."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_finds_the_terms_that_made_the_data(monkeypatch, tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example, names)
    assert set(names["posterior"].selected) == {"site", "bs(age, df=4)", "a1", "a2", "a3"}


def test_every_link_into_the_repository_exists():
    links = re.findall(r"\]\((?!https:)(.*?)\)", README)
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []
