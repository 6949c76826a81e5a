# Every target installs what it needs into .venv, from requirements.lock.
PYTHON ?= python3
BASE ?= main
WHERE ?= --jobs 2
HISTORY ?= HASHFILE:-

export PATH := $(CURDIR)/.venv/bin:$(PATH)
# Many tests start a new Python, which without cached bytecode would compile the whole package each time.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) -c requirements.lock
USER_TOOLS := .venv/user.stamp
DEV_TOOLS := .venv/dev.stamp
# The matrices are small and each core has a worker, so BLAS threads would only wait for each other.
ONE_THREAD := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
# Work stealing keeps a file's tests together, so that they share its fixtures, and still ends all workers together.
PYTEST := $(ONE_THREAD) $(BIN)/pytest -n auto --dist worksteal
NOTEBOOKS := $(wildcard paper_repro/*.ipynb)
EXECUTE := $(BIN)/jupyter nbconvert --to notebook --execute --ExecutePreprocessor.record_timing=False

.PHONY: figures tools test test-newest test-oldest lint verify-deep mutants notebooks notebooks-quick docs leaderboard \
	wheel-check ratios nashopt microbench bench bench-compare bench-check

figures: $(USER_TOOLS)
	$(BIN)/vgne-bench reproduce --out figures

tools: $(DEV_TOOLS)

test: $(DEV_TOOLS)
	$(PYTEST) --maxprocesses 4 --benchmark-disable

test-newest: | $(BIN)/python
	$(ONE_THREAD) bash .ci/newest-python

test-oldest: | $(BIN)/python
	$(ONE_THREAD) bash .ci/oldest-libraries

lint: $(DEV_TOOLS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

verify-deep: $(DEV_TOOLS)
	PROPERTY_PROFILE=deep $(PYTEST) property_tests tests/test_verify.py

mutants: $(DEV_TOOLS)
	rm -rf mutants
	PROPERTY_PROFILE=mutants $(ONE_THREAD) $(BIN)/mutmut run
	$(BIN)/mutmut results
	$(BIN)/mutmut export-cicd-stats
	$(BIN)/python .ci/mutation_score.py mutants/mutmut-cicd-stats.json

notebooks: $(DEV_TOOLS)
	$(EXECUTE) --inplace $(NOTEBOOKS)

notebooks-quick: $(DEV_TOOLS)
	NOTEBOOKS_QUICK=1 $(EXECUTE) --output-dir build/notebooks $(NOTEBOOKS)

docs: $(DEV_TOOLS)
	$(BIN)/mkdocs build --strict

leaderboard: $(USER_TOOLS)
	$(BIN)/python -m benchmarks.leaderboard $(WHERE)

wheel-check: $(DEV_TOOLS)
	bash .ci/wheel

ratios: $(DEV_TOOLS)
	for script in speed blocks scale arrival balance fairness reference local_sets links acceleration parallel; do $(BIN)/python -m benchmarks.$$script || exit 1; done
	for ranks in 2 4; do $(BIN)/mpiexec -n $$ranks $(BIN)/python -m benchmarks.wire || exit 1; done

nashopt: $(USER_TOOLS)
	$(INSTALL) nashopt==1.3.9 qpsolvers
	$(BIN)/python -m benchmarks.nashopt_race

microbench: $(DEV_TOOLS)
	$(BIN)/pytest benchmarks/micro --benchmark-only --benchmark-group-by=param --benchmark-columns=min,median,iqr

bench: $(DEV_TOOLS)
	$(BIN)/asv machine --yes
	awk '!/^#/ {print $$2}' benchmarks/releases.txt | $(BIN)/asv run --skip-existing-successful $(HISTORY) $(ASV_FLAGS)
	$(BIN)/asv publish

bench-compare: $(DEV_TOOLS)
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.2 $(ASV_FLAGS) $(BASE) HEAD

# One of the three methods is enough to show that a benchmark runs.
bench-check: $(DEV_TOOLS)
	$(BIN)/asv machine --yes
	$(BIN)/asv check --python=same
	$(BIN)/asv run --python=same --quick --dry-run --show-stderr --bench "^(?!.*'sfbf?')"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(USER_TOOLS): pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e ".[fast]"
	touch $@

$(DEV_TOOLS): pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ $(USER_TOOLS)
