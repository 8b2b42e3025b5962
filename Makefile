PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed-dev
ADELIE := .venv/adelie/bin/python
BENCHMARKS := $(BIN)/pytest -s --adelie=$(ADELIE)
STUDIES := $(filter-out performance tester,$(notdir $(wildcard book/results/*)))
SOURCES := $(shell find gsvb theory_checks examples book/results book/_ext -name __pycache__ -prune -o -type f -print)

.PHONY: book test test-slow test-deep test-book test-install lint bench results clean

book: book/_build/current
	$(BIN)/python book/execute.py
	$(BIN)/jupyter-book build --warningiserror --keep-going book
	@echo "The book is at $(CURDIR)/book/_build/html/index.html"

test: $(INSTALLED)
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 -m slow

test-deep: $(INSTALLED)
	$(BIN)/pytest -n 2 --hypothesis-profile=deep tests/gsvb/elbo tests/theory_checks/elbo

test-book: book $(INSTALLED)
	$(BIN)/pytest tests/book

test-install: $(INSTALLED)
	$(BIN)/pytest tests/install

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(INSTALLED) $(ADELIE)
	$(BENCHMARKS) tests/benchmarks

results: $(addprefix results-,$(STUDIES)) results-performance results-tester
	cp build/studies/contraction/figure-signal.png book/_static/contraction.png

results-performance: $(INSTALLED) $(ADELIE)
	$(BENCHMARKS) tests/benchmarks/test_speed.py tests/benchmarks/test_scale.py \
		--store=book/results/performance

results-tester: $(INSTALLED)
	$(BIN)/pytest -s tests/benchmarks/test_tester.py --store=book/results/tester

# A study resumes from build/studies. After a change to the code, `make clean` starts it afresh.
results-%: $(INSTALLED)
	$(BIN)/gsvb-theory run $* --out build/studies/$* --store book/results/$*

clean:
	rm -rf book/_build build dist

# Any chapter may depend on any of these, so a change to one runs them all again.
book/_build/current: .venv/installed-book $(SOURCES)
	rm -rf book/_build
	mkdir book/_build
	touch $@

.venv/installed-book $(INSTALLED): .venv/installed-%: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	$(BIN)/python -m compileall -q gsvb theory_checks
	touch $@

# adelie needs an older NumPy than the package does.
$(ADELIE):
	$(PYTHON) -m venv .venv/adelie
	$@ -m pip install --quiet adelie==1.1.52 numpy==1.26.4 || { rm -rf .venv/adelie; exit 1; }
