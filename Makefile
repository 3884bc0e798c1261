PYTHON ?= python3
BIN := .venv/bin
LIBRARIES ?= benchmarl agilerl tianshou
BENCHMARL := build/venvs/benchmarl/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all lint package docs check-entries compatibility libraries rules entries benchmarl-entries benchmarks clean

demo: .venv/core-installed
	@$(BIN)/python examples/compare_heuristics.py
	@$(BIN)/edgemarl leaderboard --site site

test: .venv/dev-installed
	$(PYTEST) --quick

test-all: test
	$(PYTEST) -m long

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The wheel is built from the sdist, so this checks both. The git URL gives what is committed.
package: .venv/dev-installed
	rm -rf dist
	$(BIN)/python -m build --quiet
	$(BIN)/twine check --strict dist/*
	@clean=$$(mktemp -d) && trap 'rm -rf "$$clean"' EXIT && $(PYTHON) -m venv "$$clean" && \
		"$$clean/bin/pip" install --quiet dist/*.whl examples/edgemarl-example && \
		"$$clean/bin/python" scripts/check_install.py && \
		"$$clean/bin/pip" install --quiet --force-reinstall --no-deps "git+file://$(CURDIR)" && \
		"$$clean/bin/python" scripts/check_install.py

# REPOSITORY is the web address that the site gives for cloning, pull requests and citing.
docs: .venv/dev-installed
	$(BIN)/python scripts/build_docs.py --repository "$(REPOSITORY)"

check-entries: .venv/core-installed
	$(BIN)/edgemarl verify --static leaderboard

compatibility: .venv/dev-installed
	PATH="$(CURDIR)/$(BIN):$$PATH" scripts/check_compatibility.sh

libraries: $(LIBRARIES:%=build/venvs/%/installed)
	@status=0; for name in $(LIBRARIES); do \
		OMP_NUM_THREADS=1 build/venvs/$$name/bin/python -m pytest -m $$name tests/libraries || status=1; \
	done; exit $$status

# The second group is slow to simulate, so it gets fewer trials.
rules: .venv/dev-installed
	$(BIN)/python scripts/tune_rules.py --overwrite trend_cache-v0 movietweetings_cache-v0 movielens_cache-v0 \
		coop_cache_small-v0 transient_cache-v0 transient_transfer-v0 transient_drift-v0 server_select_uneven-v0 \
		vehicular_cache-v0 fed_cache-v0 fed_cache_drift-v0 coop_cache-v0 zipf_cache-v0 bandit_cache-v0 \
		web_cache-v0 service_cache-v0 model_cache-v0
	$(BIN)/python scripts/tune_rules.py --overwrite --trials 15 trend_cache_geant-v0 fed_cache_large-v0 server_select-v0 \
		tier_cache-v0

entries: .venv/dev-installed benchmarl-entries
	$(BIN)/python scripts/enter_heuristics.py
	$(BIN)/python scripts/enter_study.py baselines/studies/leaderboard.toml --ship filewise --ship factored_dqn \
		--ship factored_dqn_messages --ship reuse_predictor
	$(BIN)/python scripts/store_audits.py
	$(BIN)/python scripts/update_readme.py

# A run that is already in runs/benchmarl/ is not trained again. 59,904 steps are the whole rollouts that fit in 60,000.
benchmarl-entries: build/venvs/benchmarl/installed
	set -e; for task in fed_cache-v0 fed_cache_drift-v0; do \
		policies=; \
		for seed in 0 1 2; do \
			file=runs/benchmarl/$$task-$$seed.pt; \
			test -e $$file || $(BENCHMARL)/python examples/train_benchmarl.py $$task $$file --seed $$seed; \
			policies="$$policies examples/train_benchmarl.py:load@$$file"; \
		done; \
		$(BENCHMARL)/edgemarl submit $$policies --task $$task --name benchmarl-mappo --overwrite \
			--author "The edgemarl maintainers" --kind rl --view compact --reward difference --steps 59904 \
			--instructions "Train, enter and verify the runs with: make benchmarl-entries"; \
		$(BENCHMARL)/edgemarl verify leaderboard/entries/$$task/benchmarl-mappo.json --record \
			$$(printf -- '--policy %s ' $$policies); \
	done

benchmarks: .venv/dev-installed
	$(BIN)/pip install --quiet --editable ".[benchmarks]"
	@status=0; for name in throughput jax_peer compact_view sets_view scaling start_up fed_dqn_update long_trace; do \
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

# The tested version of torch goes in first, or pip would take the newest. TORCH_INDEX may name an index of CPU builds.
.venv/dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet torch==2.13.0 $(if $(TORCH_INDEX),--index-url "$(TORCH_INDEX)")
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/core-installed

# These libraries need versions of packages that exclude each other, so each has an environment of its own.
# The second pip names torch again, or the newest torchvision would replace it.
build/venvs/%/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet torch==2.13.0 $(if $(TORCH_INDEX),--index-url "$(TORCH_INDEX)")
	$(@D)/bin/pip install --quiet torch==2.13.0 --editable ".[$*,test]"
	@touch $@
