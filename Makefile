PYTHON ?= python3
BIN := .venv/bin
KERNEL_PACKAGES := constraints mapping offboard sitl
export PIP_DISABLE_PIP_VERSION_CHECK := 1
# Containers often set this. Each process that the tests start would then compile Numba and SciPy from source.
unexport PYTHONDONTWRITEBYTECODE

# These tests only compute. They run at low priority beside the others, many of which wait on a clock.
COMPUTING_TESTS := tests/constraints tests/mapping tests/offboard/control tests/offboard/pilot tests/offboard/shield \
	tests/safe_ogd/library tests/scripts tests/sitl/geometry tests/sitl/model tests/sitl/referee tests/sitl/sensor \
	tests/offboard/audit tests/offboard/ros2 tests/safe_ogd/drone/test_orders.py tests/test_examples.py
FLIGHT_TESTS := tests/flights tests/offboard/guardian/test_guardian.py
CAMPAIGN_TESTS := tests/promises tests/safe_ogd/report tests/sitl/campaign
LINK_TESTS := tests/offboard/process tests/offboard/px4
UNCOMPILED_TESTS := tests/constraints \
	$(addprefix tests/offboard/shield/test_,shield.py commitment.py guard.py law.py tracker.py)

.PHONY: fly test computing-tests flight-tests campaign-tests link-tests other-tests lint coverage stage-coverage renew-replay gate figures install

fly: .venv/installed .venv/kernels-fresh
	$(BIN)/safe-ogd fly $(ARGS)

test: .venv/installed-dev .venv/kernels-fresh
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	@$(MAKE) --no-print-directory --jobs 5 --keep-going computing-tests flight-tests campaign-tests link-tests other-tests
endif

computing-tests:
	nice -n 15 $(BIN)/pytest -q -p no:cacheprovider $(COMPUTING_TESTS)

flight-tests:
	nice -n 15 $(BIN)/pytest -q -p no:cacheprovider $(FLIGHT_TESTS)

campaign-tests:
	nice -n 15 $(BIN)/pytest -q -p no:cacheprovider $(CAMPAIGN_TESTS)

link-tests:
	$(BIN)/pytest -q -p no:cacheprovider $(LINK_TESTS)

other-tests:
	$(BIN)/pytest -q $(addprefix --ignore=,$(COMPUTING_TESTS) $(FLIGHT_TESTS) $(CAMPAIGN_TESTS) $(LINK_TESTS))

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Their own tests must reach every branch of what is trusted, of the state machine and of the parts that cue it.
# The first run is without the compiler, which would hide the kernels' branches.
coverage stage-coverage: .venv/installed-dev .venv/kernels-fresh
	NUMBA_DISABLE_JIT=1 $(BIN)/coverage run -m pytest -q $(UNCOMPILED_TESTS)
	$(BIN)/coverage run --append -m pytest -q tests/offboard/pilot -k 'not test_pilot and not test_warm_up'
	$(BIN)/coverage run --append -m pytest -q tests/offboard/audit tests/offboard/guardian
	$(BIN)/coverage report

renew-replay: .venv/installed .venv/kernels-fresh
	$(BIN)/python -m scripts.renew_replay

# With PX4_DIR set, these two also fly real PX4 in Gazebo. RENEW=1 stores the gate's values anew.
gate: .venv/installed-dev .venv/kernels-fresh
	$(BIN)/pytest -q tests/constraints tests/offboard/control/learning
	$(BIN)/python -m scripts.gate $(if $(RENEW),--renew)

figures: .venv/installed-bench .venv/kernels-fresh
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m scripts.figures $(if $(FULL),--full)

install: .venv/installed

# Numba's cache does not notice when a kernel's callee in another file has changed.
.venv/kernels-fresh: $(shell find $(KERNEL_PACKAGES) -name '*.py') | $(BIN)/pip
	@find $(KERNEL_PACKAGES) -name '*.nb[ic]' -delete
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "safe-ogd needs Python 3.10 or newer: run make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/installed

.venv/installed-bench: .venv/installed-dev
	$(BIN)/pip install --quiet --editable '.[bench]' || echo "The benchmarks' peers could not be installed."
	@touch $@
