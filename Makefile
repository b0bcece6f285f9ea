PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint benchmark load image lock set-up-run set-up-dev

run: set-up-run
	$(BIN)/dtr-explorer $(ARGS)

# The tests start some fifty processes, which would each compile the source where Python is told to keep no bytecode.
test: set-up-dev
	$(BIN)/python -m compileall -q dtr_core pages
	$(BIN)/pytest -n 3 $(ARGS)

lint: set-up-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: set-up-dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

load: set-up-dev
	$(BIN)/python -m benchmarks.load $(ARGS)

image: set-up-dev
	$(BIN)/python -m tests.try_image $(ARGS)

lock:
	@$(PYTHON) tasks.py lock

set-up-run set-up-dev: set-up-%:
	@$(PYTHON) tasks.py set-up $*
