"""What someone at a terminal or in a notebook sees."""

import gc
import io
import re
import signal
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import gsvb
from tests.support.small_data import FAMILIES, small_data
from theory_checks import simulate

# A fit that cannot end by itself: rounding keeps every sweep's change above this tolerance.
ENDLESS = """
import signal, sys
import gsvb
from theory_checks import simulate

signal.signal(signal.SIGINT, signal.default_int_handler)
d = simulate(100, 200, 5, 5, setting=3, random_state=0)
before = gsvb.fit(d.X, d.y, d.groups)
try:
    gsvb.fit(d.X, d.y, d.groups, tol=1e-300, max_iter=10**9, order="random", progress=True)
except KeyboardInterrupt:
    print("stopped; same fit afterwards:", gsvb.fit(d.X, d.y, d.groups).elbo == before.elbo)
"""


class Table(HTMLParser):
    """The tags of some HTML, and the text of each row's cells."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if self.rows and data.strip():
            self.rows[-1].append(data)


def test_the_notebook_table_leads_with_the_probable_groups_and_keeps_labels_as_text():
    data = small_data("gaussian")
    names = ["<script>f()</script>", "a & b", "<b>bold", "x<y", "&lt;", '"', "</table>", "plain"]
    posterior = data.fit(groups=[names[k] for k in data.groups])
    table = Table(posterior._repr_html_())
    assert table.tags <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert table.rows[0] == ["pip", "columns", "spread"]
    shown = (
        pd.DataFrame([row[:4] for row in table.rows[2 : 2 + len(names)]]).set_index(0).astype(float)
    )
    assert sorted(shown.index) == sorted(names)
    assert shown[1].is_monotonic_decreasing
    expected = posterior.summary().loc[shown.index, ["pip", "size", "spread"]]
    np.testing.assert_allclose(shown, expected, rtol=0.01, atol=0.001)


def test_the_notebook_table_of_many_groups_is_short_and_holds_those_selected():
    X = np.random.default_rng(0).standard_normal((80, 5000))
    posterior = gsvb.fit(X, X[:, 4321] + 0.3 * X[:, 17], 1)
    html = posterior._repr_html_()
    assert re.search("2 of 5,?000 groups with pip over 0.5", html)
    rows = Table(html).rows[2:]
    assert len(rows) <= 30
    assert {row[0] for row in rows[:2]} == {"17", "4321"}


@pytest.mark.parametrize("family", FAMILIES)
def test_progress_is_shown_only_on_request_and_changes_nothing(family, capsys):
    data = small_data(family)
    quiet = data.fit(init="ridge")
    assert capsys.readouterr() == ("", "")
    shown = data.fit(init="ridge", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert f"{shown.n_iter} sweeps, ELBO {shown.elbo:.3f}" in err
    assert shown.elbo == quiet.elbo


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
def test_a_long_fit_shows_progress_as_it_runs_and_stops_on_ctrl_c(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # so that the pipe is drawn on as a terminal is
    monkeypatch.setenv("TERM", "xterm")
    command = [sys.executable, "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            seen = b""
            while not re.search(rb"[1-9]\d* sweeps, ELBO -\d", seen):
                chunk = process.stderr.read1(io.DEFAULT_BUFFER_SIZE)
                assert chunk, seen.decode()
                seen += chunk
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert out.decode().strip() == "stopped; same fit afterwards: True", err.decode()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no interval timers")
@pytest.mark.parametrize("family", FAMILIES)
def test_ctrl_c_is_a_keyboard_interrupt_wherever_it_lands(family):
    """Inside a compiled kernel, it can otherwise surface as a SystemError."""
    data = simulate(300, 1000, 5, 4, family=family, random_state=0)
    before = gsvb.fit(data.X, data.y, data.groups, family=family)
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    # Python ignores an exception in a finaliser, as of the garbage that other tests have left, and
    # in a callback of the collector, where Hypothesis leaves one.
    gc.collect()
    callbacks, gc.callbacks[:] = list(gc.callbacks), []
    try:
        for cpu_seconds in np.linspace(0.002, 0.04, 30):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, cpu_seconds)
                for _ in range(200):
                    gsvb.fit(data.X, data.y, data.groups, family=family)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
        gc.callbacks[:] = callbacks
    assert gsvb.fit(data.X, data.y, data.groups, family=family).elbo == before.elbo


@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial"])
def test_ctrl_c_is_a_keyboard_interrupt_as_each_kernel_hands_over_an_array(family):
    """Numba runs some Python there, for a moment that a timer seldom hits."""
    data = small_data("poisson" if family == "negative_binomial" else family)
    data.fit(family=family)
    struck = set()

    def strike(frame, event, _):
        if event == "call" and frame.f_code.co_name == "_numba_unpickle":
            place = frame.f_back.f_code, frame.f_back.f_lasti
            if place not in struck:
                struck.add(place)
                raise KeyboardInterrupt

    finished = None
    while finished is None:
        with suppress(KeyboardInterrupt):
            sys.setprofile(strike)
            try:
                finished = data.fit(family=family)
            finally:
                sys.setprofile(None)
    assert len(struck) >= 5
