PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Some images set it, and each of the many processes that the tests start would then compile its modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint fuzz long chaos soak bench plots lock checkers

demo: $(READY)
	$(BIN)/slant demo $(ARGS)

# A file stays on one worker, so that its servers start once.
# Many tests wait for servers, so there are more workers than two cores. BLAS threads would only spin beside them.
WORKERS ?= 3
test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.fuzz.run $(ARGS)

long: $(READY)
	$(MAKE) test ARGS="--long -m long"

chaos: $(READY)
	$(BIN)/pytest --long tests/system/test_chaos.py tests/system/test_faults.py tests/system/test_recreated_topic.py tests/system/test_publishing.py tests/service/admin/test_rebuild.py

soak: $(READY)
	$(BIN)/python -m benchmarks.soak $(ARGS)

BENCHMARKS := ingest subjects latency silence live release large serving scaling rivals startup rate_solvers formula_error drift events event_costs accuracy crowd ablation
bench: $(READY) .venv-peers/.ready
	for name in $(BENCHMARKS); do $(BIN)/python -u -m benchmarks.$$name && echo || exit; done

plots: $(READY)
	$(BIN)/python -m benchmarks.paper_experiments $(ARGS)

# Needs uv on the PATH.
LOCK := uv pip compile --quiet --universal --generate-hashes --python-version 3.11 --no-header
lock:
	$(LOCK) --all-extras --group dev pyproject.toml -o requirements.lock
	$(LOCK) --no-annotate --extra avro --extra dask -c requirements.lock pyproject.toml -o deploy/requirements.lock
	$(LOCK) --no-annotate --group checkers -c requirements.lock -o .ci/checkers.lock
	$(LOCK) --no-annotate --resolution lowest-direct pyproject.toml -o .ci/minimum.lock
	$(LOCK) --no-annotate --group peers -o benchmarks/peers/requirements.lock

# The checkers of the deployment files, without which `make test` skips those checks.
checkers: $(READY)
	$(BIN)/pip install --quiet $(INSTALL_FLAGS) --require-hashes -r .ci/checkers.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	@echo "Setting up .venv and compiling the kernels; this takes a minute, once." >&2
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(INSTALL_FLAGS) --require-hashes -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m streamer.kernels
	touch $@

.venv-peers/.ready: benchmarks/peers/requirements.lock
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --require-hashes -r $<
	touch $@
