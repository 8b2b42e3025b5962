"""Gene sets, and selection within groups, from the command."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsvb

SETS = {"first": ["g0", "g1", "g2"], "second": ["g2", "g3"], "third": ["g3", "g4", "g5"]}
GMT = (
    "first\ta note, with commas\tg0\tg1\tg2\tABSENT\n"
    "second\t\tG2\tg3\tg3\t\t\n"
    "third\tna\tg3,1.0\tg4\tg5\n"
    "empty\tna\tGONE\n"
)
PAIRS = "gene,set\nABSENT,first\n" + "".join(f"{g},{k}\n" for k, own in SETS.items() for g in own)
FIT = "fit genes.csv --response y --out results --groups"


@pytest.fixture
def genes(command, no_plots):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 8)), columns=[*(f"g{j}" for j in range(7)), "age"])
    frame["y"] = frame["g0"] - frame["g2"] + rng.normal(size=60)
    frame.to_csv("genes.csv", index=False)
    return frame


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("sets.gmt", GMT.encode()),
        ("sets.GMT.gz", gzip.compress(GMT.replace("\n", "\r\n").encode("utf-16"))),
        ("sets.csv", PAIRS.encode()),
    ],
)
def test_the_sets_give_the_fit_that_python_does(command, genes, name, content):
    Path(name).write_bytes(content)
    notes = command(f"{FIT} {name} --overlap --always-in age").err
    assert "not measured: 'ABSENT'" in notes and "1 column in no set" in notes
    X, groups = genes.drop(columns=["g6", "y"]), SETS | {"age": ["age"]}
    expected = gsvb.fit(X, genes["y"], groups, overlap=True, always_in=["age"])
    assert gsvb.load("results/fit.gsvb").elbo == pytest.approx(expected.elbo)
    table = pd.read_csv("results/coefficients.csv")
    assert table["column_pip"].tolist() == pytest.approx([1, *expected.column_pip], abs=1e-4)
    assert len(command("predict results genes.csv").out.splitlines()) == 61


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (GMT, "", "pass --overlap"),
        ("a\tna\tENSG1\tENSG2\n", "--overlap", "same kind of identifier"),
        (GMT, "--overlap --bilevel", "cannot be combined"),
    ],
)
def test_a_fault_is_named(command, genes, content, options, message):
    Path("sets.gmt").write_text(content)
    assert message in command(f"{FIT} sets.gmt {options}", status=1).err


@pytest.mark.parametrize(("matched", "status"), [(2, 1), (3, 0)])
def test_a_tenth_of_the_members_or_of_the_columns_must_match(command, no_plots, matched, status):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 26))).add_prefix("g")
    frame.rename(columns={"g25": "y"}).to_csv("genes.csv", index=False)
    members = [f"g{j}" for j in [*range(matched), *range(100, 400)]]
    Path("sets.gmt").write_text("\t".join(["set", "na", *members]))
    assert ("Only 2 of" in command(f"{FIT} sets.gmt", status).err) == status


def test_a_gmt_file_is_plain_text(command, genes):
    lines = ['#1\t"open quote\tg0,-1.5\tg1,2e-3', 'up\t"a" b\t"g2,1"\tg3', "up\tna\tg4", "up\t\tg4"]
    Path("sets.gmt").write_text("\n".join(lines))
    assert "whose name was taken: 'up (2)'" in command(f"{FIT} sets.gmt --overlap").err
    assert gsvb.load("results/fit.gsvb").groups == ("#1", "#1", "up", "up", "up (2)")


def test_a_description_is_never_a_member(command, genes):
    Path("sets.gmt").write_text("targets\tg0\tg1\tg2\n")
    assert "read as the set's description" in command(f"{FIT} sets.gmt").err
    assert gsvb.load("results/fit.gsvb").column_names == ("g1", "g2")


@pytest.mark.parametrize("header", ["", "column,group\n", "My groups\nvar,pathway\n", "a,b\n"])
@pytest.mark.parametrize("label", ["one", "other"])
def test_the_first_lines_of_a_groups_file_are_not_lost(command, genes, header, label):
    pairs = "".join(f"{name},one\n" for name in genes.columns[:-1])
    Path("groups.csv").write_text(f"{header}smoker,{label}\n{pairs}")
    is_header = not header and label == "other"  # which nothing can tell, so a note says so
    assert "'smoker'" in command(f"{FIT} groups.csv", status=int(not is_header)).err


@pytest.mark.parametrize("mark", [" ", "\t"])
def test_plinks_identifiers_are_left_out_though_they_are_numbers(command, genes, mark):
    pedigree = {"FID": 1000 + genes.index // 2, "IID": 7 * genes.index[::-1], "PAT": 0, "MAT": 3}
    table = pd.DataFrame(pedigree).assign(
        PHENOTYPE=genes["y"].mask(genes.index < 6, -9), g=genes["g0"]
    )
    table.to_csv("plink.raw", sep=mark, index=False)
    said = " ".join(command("fit plink.raw --response PHENOTYPE").err.split())
    assert "Left out 'FID', 'IID', 'PAT', 'MAT'" in said and "holds -9 in 6 rows" in said


def test_a_new_row_with_no_trials_has_a_prediction(command, genes):
    table = genes[["g0"]].assign(n=5.0, k=(genes["y"] > 0) * 3)
    table.to_csv("old.csv", index=False)
    table[:2].assign(n=[np.nan, 5]).to_csv("new.csv", index=False)
    command("fit old.csv --response k --trials n --family binomial --missing mean --out results")
    command("predict results new.csv --out predicted.csv")
    gaps = pd.read_csv("predicted.csv").isna()
    assert not gaps["prediction"].any() and gaps["lower"].tolist() == [True, False]


def test_columns_are_selected_within_groups(command, genes):
    Path("sets.gmt").write_text("a\tna\tg0\tg1\tg2\nb\tna\tg3\tg4\tg5\tg6\n")
    assert "column_pip" in command(f"{FIT} sets.gmt --bilevel").out
    table = pd.read_csv("results/coefficients.csv", index_col="column")
    assert table["column_pip"]["g1"] < 0.9 < table["pip"]["g1"]
