PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN = .venv/bin
BENCHMARKS = costs safety bounds annealing stepper waiting reading zones coordination prices ablation large scaling parallel cluster control_room setpoints thesis

.PHONY: demo test test-all bench bench-quick

demo: .venv/ready
	$(BIN)/consigne solve seine

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/consigne inspect two-banks >/dev/null & $(BIN)/mypy && wait $$!  # it compiles meanwhile
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: test
	$(BIN)/pytest --numprocesses 2 -m slow

bench: .venv/ready
	status=0; for each in $(BENCHMARKS); do \
		echo; $(BIN)/python -m benchmarks.$$each || status=1; \
	done; exit $$status

bench-quick: .venv/ready
	$(BIN)/python -m benchmarks.quick

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	$(BIN)/python -m compileall -q consigne coordinator hydraulics partitioning scenarios subnet_worker
	touch $@
