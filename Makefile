# Every target makes the virtual environment and installs what it needs first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start hundreds of processes, each of which would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install quick test lint kafka chaos lab bench
.PRECIOUS: $(VENV)/.with-%

demo: install ## simulated sites with incidents, and the page; needs no broker
	@$(BIN)/tomostream demo $(ARGS)

install: $(VENV)/.installed

quick: $(VENV)/.with-test ## the tests that are fast and need only Python; ARGS go to pytest
	OMP_NUM_THREADS=1 $(BIN)/pytest --quick -rfE -n 2 --dist loadfile $(ARGS)

test: $(VENV)/.with-test ## all tests; ARGS go to pytest
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.with-lint $(VENV)/.with-test $(VENV)/.with-bench
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

kafka: install ## a real broker on 127.0.0.1:9092; needs Java 17 and Maven
	$(BIN)/python deploy/kafka/broker.py $(ARGS)

chaos: $(VENV)/.with-test ## a thousand random faults for each kind of site, then random faults on a real broker
	$(BIN)/python -m tests.promises
	$(BIN)/python -m tests.chaos $(ARGS)

lab: install ## real routers in network namespaces, with real faults; needs root
	$(BIN)/python -m deploy.lab $(ARGS)

bench: $(VENV)/.with-bench ## speed and memory beside peers
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.estimators
	$(BIN)/python -m benchmarks.echo
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.slots
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.backlog
	$(BIN)/python -m benchmarks.first_hour

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("tomostream needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing tomostream into $(VENV) ..."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	@echo "Installing tomostream[$*] into $(VENV) ..."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/.installed
