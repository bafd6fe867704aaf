PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN = .venv/bin

.PHONY: demo test bench

demo: .venv/ready
	$(BIN)/consigne solve seine

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist loadfile

bench: .venv/ready
	$(BIN)/python -m benchmarks.costs
	$(BIN)/python -m benchmarks.ablation
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.parallel
	$(BIN)/python -m benchmarks.control_room
	$(BIN)/python -m benchmarks.thesis

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	$(BIN)/python -m compileall -q consigne coordinator hydraulics partitioning scenarios subnet_worker
	touch $@
