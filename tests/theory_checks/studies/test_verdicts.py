"""Each check of a stored verdict follows from its tables, and moves when they are altered."""

import re
from pathlib import Path

import pytest

from theory_checks import load_study

RESULTS = Path(__file__).parents[3] / "book" / "results"
PASSED, FAILED, OPEN = "[consistent]", "[inconsistent]", "[undecided]"


def band(column, value):
    return dict.fromkeys([column, f"{column}_low", f"{column}_high"], value)


def wide(column):
    return {f"{column}_low": -1e9, f"{column}_high": 1e9}


def block(value, others):
    return lambda table: (table["method"] == "GSVB-B").map({True: value, False: others})


REGRESSION = [
    ("scores", {"mse": block(9.0, 0.01)}, FAILED, "error, |predicting the mean|10% of SSGL"),
    ("scores", {"coverage": 0.5}, FAILED, "intervals cover"),
    ("scores", {"groups": 500}, FAILED, "fewer than half|as in the paper"),
]
SETS = ("overall", band("set_size_gain", -1) | band("coverage_gain", -1), FAILED, "than GSVB-D")

# For each study: a table, a change to it, an outcome, and the checks that must then have it.
# A check that ends open, and never failed, is a condition for judging and no claim of the paper.
ALTERATIONS = {
    "contraction": [
        ("audit", {"audit": "fails", "audit_phi": "fails"}, OPEN, "The audit"),
        ("worst", {"spans_boundary": False}, OPEN, "signals span"),
        ("exponents", band("growth", 1.7), FAILED, "over its rate"),
        ("exponents", wide("growth"), OPEN, "over its rate"),
        ("exponents", band("exponent", lambda t: t["theory"] + 0.31), FAILED, "The exponent"),
        ("exponents", band("exponent", lambda t: t["theory"] + 0.29), PASSED, "The exponent"),
        ("exponents", wide("exponent"), OPEN, "The exponent"),
        ("exponents", {"exponent_high": lambda t: t["theory"] + 0.31}, OPEN, "The exponent"),
    ],
    "dimension": [
        ("tails", band("probability", 0.06), FAILED, "lower limit"),
        ("tails", wide("probability"), OPEN, "lower limit"),
        ("narrow_tails", band("probability", 0.06), FAILED, "lambda = "),
    ],
    "lemmas": [
        ("noise", band("probability", 0.5), FAILED, "noise event"),
        ("noise", wide("probability"), OPEN, "noise event"),
        ("evidence", {"excess_c": 0.1}, FAILED, "evidence bound"),
        ("divergence", {"largest_share": 1.1}, FAILED, "fit's divergence"),
        ("divergence", band("ratio", 1.1), FAILED, "Its mean"),
        ("divergence", band("ratio", lambda t: t["M"] / 1e4), FAILED, "From M.*divergence"),
        ("divergence", band("ratio", lambda t: t["s"] / 1e2), FAILED, "From s"),
        ("divergence", band("ratio", 0.1), PASSED, "Its mean|the divergence over"),
        ("transfer", {"largest_share": 1.1}, FAILED, "transfer lemma"),
        ("remark", band("loss", lambda t: t["M"]), FAILED, "spoilt fit"),
        ("copies", {"least_divergence": 99}, FAILED, "copies"),
        ("copies", {"divergence": 0, "least_divergence": 0}, PASSED, "copies"),
    ],
    "breakdown": [
        ("checks", {"outcome": "inconsistent"}, FAILED, "The case"),
        ("checks", {"outcome": "undecided"}, OPEN, "The case|able to fail"),
    ],
    "small-scale": [
        ("families", band("l2_ratio", 1.2), FAILED, "error over"),
        ("families", band("coverage_gain", -0.06), FAILED, "family, GSVB-B's coverage"),
        ("families", band("coverage_gain", -0.04), PASSED, "family, GSVB-B's coverage"),
        ("families", band("auc_gain", -0.03), FAILED, "AUC"),
        ("overall", band("set_size_gain", 1) | band("coverage_gain", 1), FAILED, "negative|SSGL"),
        ("overall", band("coverage_gain", 0), PASSED, "SSGL"),
        SETS,
    ],
    "large-scale": [
        ("conditions", band("l2_ratio", 1.2), FAILED, "most conditions"),
        ("conditions", wide("l2_ratio"), OPEN, "most conditions"),
        SETS,
    ],
    "starts-and-orders": [("overall", band("l2_ratio", 0.9), FAILED, "larger error")],
    "coefficient-size": [
        ("change", band("auc", -1) | band("relative_l2", 1), FAILED, "least size"),
        ("overall", band("auc_gain", -1) | band("l2_ratio", 2), FAILED, "GSVB-D"),
    ],
    "large-groups": [
        ("sizes", band("auc", 0.9), FAILED, "AUC"),
        ("errors", band("relative_l2", lambda t: 1 / t["m"]), FAILED, "Beyond"),
    ],
    "mice": [
        *REGRESSION,
        ("scores", {"groups": 4, "groups_sd": 0.5}, PASSED, "as in the paper"),
        ("named", {"nearest": "another"}, FAILED, "SNPs"),
        ("named", {"nearest": lambda t: t["snp"]}, PASSED, "SNPs"),
    ],
    "rats": REGRESSION,
    "rivals": [
        (
            "conditions",
            band("precision", 0.9) | band("coverage", 0.9),
            FAILED,
            "genotypes|settings",
        ),
        ("peers", band("error", 1.2), FAILED, "squared error"),
        ("peers", band("error", 1.1), PASSED, "binomial squared"),
        ("peers", band("sets_true", 0.9) | band("mean_size", 1.1), FAILED, "signals found|size"),
        ("peers", {"mean_size": 1.1} | wide("mean_size"), OPEN, "size"),
        ("peers", {"mean_size": 0.9} | wide("mean_size"), OPEN, "size"),
        ("peers", band("mean_size", 0.9), PASSED, "size"),
        ("exact", band("close", 0.9), FAILED, "small problems"),
        ("mcmc", band("false_share", 0.06), FAILED, "exclude zero"),
        ("mcmc", band("coverage_gain", -0.04), FAILED, "less long MCMC"),
        ("mcmc", band("pip_error", 1.06) | band("coefficient_error", 1.06), FAILED, "over long"),
        ("mcmc", band("pip_error", 1.04) | band("coefficient_error", 1.04), PASSED, "over long"),
        ("susie", band("pip_error", 1.01), FAILED, "effects.*pip"),
        ("susie", band("coefficient_error", 1.01), FAILED, "effects.*coefficient"),
        ("susie", band("prediction_error", 1.01), FAILED, "prediction error"),
        ("identities", band("close", 0.94), FAILED, "equals another.*every pip"),
        ("identities", band("silently_far", 0.011), FAILED, "with no warning"),
        ("identities", band("silently_far", 0.009), PASSED, "with no warning"),
        ("identities", band("needless_warning", 0.06), FAILED, "right fits that warn"),
    ],
    "prediction": [
        ("tasks", band("ratio", 1.2), FAILED, "background.*better peer"),
        ("tasks", band("ratio", 1.0), PASSED, "background.*better peer"),
        ("tasks", band("coverage", 0.9), FAILED, "cover"),
        ("held_out", band("ratio", 1.06), FAILED, "On held-out"),
    ],
    "notes": [
        ("kinds", band("small_effects", 0.1), FAILED, "small effects"),
        ("kinds", band("overdispersed", 0.1), FAILED, "overdispersed"),
        ("kinds", band("filling", 0.1), FAILED, "stand in"),
    ],
    "bounds": [("statements", band("failed", 0.1), FAILED, "statement")],
    "narrow-tables": [
        ("selection", band("false_pip", 0.2) | band("right", 0.8), FAILED, "groups"),
        ("factors", band("covered", 0.8), FAILED, "factor"),
    ],
    "background": [
        ("designs", band("error", 1.03), FAILED, "held-out"),
        ("kinds", band("noted", 0.03), FAILED, "notes"),
    ],
    "memset": [
        ("scores", {"auc": block(0.9, 0.97)}, FAILED, "AUC"),
        ("scores", {"groups": 99}, FAILED, "fewer than|as in the paper"),
    ],
    "optima": [
        ("rates", band("near", 0.9), FAILED, "share of Gaussian"),
        ("map", band("near", 0.89), FAILED, "yardstick"),
        ("map", band("near", 0.96), FAILED, "share of all"),
        ("map", band("near", 0.91), PASSED, "In each kind"),
        ("lasso", {"worst": 1.1}, FAILED, "paper's start"),
    ],
    "slab-rate": [("selection", band("found", 0.6) | band("false_groups", 1), FAILED, "scale")],
    "calibration": [
        ("families", band("coverage", 0.8), FAILED, "Joint coverage"),
        ("families", band("over_mcmc", -0.04), FAILED, "less MCMC"),
    ],
    "overdispersion": [
        ("selection", band("false_groups", 1) | band("coverage", 0.8), FAILED, "negative binomial"),
        ("alarms", band("alarm", 0.5), FAILED, "alarms"),
    ],
    "compatibility-map": [
        ("map", {"verified": 0, "zero": 1}, FAILED, "verify|null vector"),
        ("map", {"undecided": 1, "cone": 2}, OPEN, r"phi\(S; cone=2\)"),
    ],
    "phase-diagram": [
        ("points", {"recovered": 0.5}, OPEN, "span"),
        ("points", band("loss", lambda t: 1.1 * t["bound"]), FAILED, "over the bound"),
        ("ratios", band("gain", 0.9) | band("band", 0.9), FAILED, "above 1"),
    ],
    "proportional": [
        (
            "gaps",
            band("squared_error", 1.06) | band("false_discoveries", 0.02),
            FAILED,
            "error|false",
        ),
        ("gaps", band("coverage", -0.02) | band("selected_coverage", 0.02), FAILED, "coverage"),
        ("gaps", band("squared_error", 0.96), PASSED, "squared error"),
    ],
    "within-groups": [
        ("ratios", band("ratio", 1.4), FAILED, "active"),
        ("trust", band("precision", 0.92), FAILED, "sure"),
    ],
    "tightness": [
        ("checks", {"verified": 0, "crossed": 1}, FAILED, "verify|exceed"),
        ("widths", {"close": 0}, OPEN, "within 1%"),
    ],
}


@pytest.mark.parametrize("name", ALTERATIONS)
def test_a_stored_verdict_is_what_the_present_rules_give(name):
    stored = load_study(RESULTS / name)
    verdicts = stored.verdict, stored.study.judge(stored.summary)
    # Tables are stored to six digits, so a figure's last digit may differ.
    old, new = ([re.sub(r"\d", "", line) for line in each.reasons] for each in verdicts)
    assert old == new


@pytest.mark.parametrize("name", ALTERATIONS)
def test_every_check_can_go_against_its_claim_and_an_open_one_says_what_to_change(name):
    stored, moved = load_study(RESULTS / name), set()
    for table, change, outcome, pattern in ALTERATIONS[name]:
        altered = {**stored.summary, table: stored.summary[table].assign(**change)}
        reasons = stored.study.judge(altered).reasons
        chosen = {k: line for k, line in enumerate(reasons) if re.search(pattern, line)}
        assert chosen, pattern
        for line in chosen.values():
            assert line.startswith(outcome), line
            assert outcome != OPEN or re.search(r"\. (To \w+ .*,|Add|Raise) ", line), line
        moved |= set() if outcome == PASSED else set(chosen)
    judged = {k for k, line in enumerate(stored.verdict.reasons) if "[measured]" not in line}
    assert moved >= judged
