"""Running the chapters side by side."""

from book.execute import execute

HEAD = "---\nfile_format: mystnb\nkernelspec: {name: python3}\n---\n\n"


def write(path, code):
    path.write_text(f"{HEAD}```{{code-cell}}\n{code}\n```\n")


def test_a_chapter_runs_once_and_a_failed_one_is_reported_and_tried_again(tmp_path, capfd):
    (tmp_path / "part").mkdir()
    good, bad = tmp_path / "part" / "good.md", tmp_path / "bad.md"
    write(good, "print(1, file=open('runs', 'a'), flush=True)")
    write(bad, "1 / 0")
    (tmp_path / "prose.md").write_text("# No code\n")
    assert execute(tmp_path, cores=2) == [bad]
    errors = capfd.readouterr().err
    assert "ZeroDivisionError" in errors and "WARNING" not in errors
    write(bad, "1 / 1")
    assert execute(tmp_path, cores=2) == []
    assert (tmp_path / "part" / "runs").read_text().split() == ["1"]
