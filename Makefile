PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet

.PHONY: run test lint bench soak compiled clean

run: $(VENV)/has-tickd
	$(BIN)/tickd run -c config/tickd.toml

# The tests mostly wait for real processes, so more of them than cores can run at once.
test: $(VENV)/has-test compiled
	$(BIN)/python -m pytest -n 4 $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-test $(VENV)/has-bench compiled
	PYTHONPATH=tests $(BIN)/python -m bench $(ARGS)

soak: $(VENV)/has-test compiled
	PYTHONPATH=tests $(BIN)/python -m soak $(ARGS)

# As an installed package is. With PYTHONDONTWRITEBYTECODE, each process would compile it anew.
compiled: $(VENV)/has-tickd
	$(BIN)/python -m compileall -q daemon

clean:
	rm -rf $(VENV) dist config/.tickd

$(VENV)/has-tickd: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

# Dependency groups need pip 25.1.
$(VENV)/has-%: $(VENV)/has-tickd
	$(INSTALL) "pip>=25.1"
	$(INSTALL) --editable ".[redis,web]" --group $*
	touch $@
