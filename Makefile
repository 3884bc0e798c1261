PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks clean

demo: .venv/core-installed
	@$(BIN)/python examples/compare_heuristics.py
	@$(BIN)/edgemarl leaderboard --site site

test: .venv/dev-installed
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/dev-installed
	$(BIN)/pip install --quiet --editable ".[benchmarks]"
	@status=0; for name in throughput scaling start_up fed_dqn_update long_trace; do \
		$(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

# Forgets the compiled kernels.
clean:
	find edgemarl -name __pycache__ -prune -exec rm -r {} +

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("edgemarl needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# The tested version of torch goes in first, or pip would take the newest.
.venv/dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/core-installed
