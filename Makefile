SHELL := bash
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet

.PHONY: run test test-lowest test-django test-newest lint bench soak compiled clean

run: $(VENV)/has-tickd
	$(BIN)/tickd run -c config/tickd.toml

# The tests mostly wait for real processes, so more of them than cores can run at once.
test: $(VENV)/has-test compiled
	$(BIN)/python -m pytest -n 4 --dist worksteal $(ARGS)

# Whatever leans on a library: the unit tests, and a part of the others.
LOWEST_TESTS := -k 'not pgbouncer and not against_a' tests/unit tests/formats tests/web/test_http.py \
	$(patsubst %,--ignore tests/unit/%,disk state stores/sqlite supervisor) \
	$(patsubst %,tests/lifecycle/test_%.py,check commands limits redis_setups telemetry)

test-lowest: $(VENV)/lowest/ready compiled
	$(VENV)/lowest/bin/python -m pytest -n 4 --dist worksteal $(or $(ARGS),$(LOWEST_TESTS))

DJANGO_TESTS := $(patsubst %,tests/with_django/test_%.py,django_tasks manual atomic)

test-django: $(VENV)/django/ready
	$(VENV)/django/bin/python -m compileall -q daemon
	$(VENV)/django/bin/python -m pytest -n 4 $(or $(ARGS),$(DJANGO_TESTS))

NEWEST_TESTS := tests/unit tests/lifecycle/test_job_arguments.py tests/lifecycle/test_clean_worker.py

test-newest: $(VENV)/newest/ready
	$(VENV)/newest/bin/python -m compileall -q daemon
	$(VENV)/newest/bin/python -m pytest -n 4 --dist worksteal $(or $(ARGS),$(NEWEST_TESTS))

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

# Every lower bound in pyproject.toml as a pin, beside the tools that people move over from.
$(VENV)/lowest/ready: $(VENV)/has-test
	$(PYTHON) -m venv --clear --without-pip $(@D)
	grep -oP '"\K[a-z0-9-]+(\[\w+\])?>=[0-9.]+' pyproject.toml | sed -E 's/(\[.*\])?>=/==/' > $(@D)/pins.txt
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet --constraint $(@D)/pins.txt \
		--editable ".[postgres,redis,sqs,web]" --group test --group neighbours
	touch $@

# django.tasks is in Django 6, which needs Python 3.12.
NEWER_PYTHON ?= $(shell for python in $(PYTHON) python3.1{2..9} $${PYENV_ROOT:-~/.pyenv}/versions/*/bin/python; \
	do $$python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$python && break; done)

$(VENV)/django/ready: $(VENV)/has-test
	$(or $(NEWER_PYTHON),$(error no Python 3.12 or later was found; name one in NEWER_PYTHON)) \
		-m venv --clear --without-pip $(@D)
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet \
		--editable ".[postgres,redis]" --group test-django "django>=6"
	touch $@

# The newest Python that tickd supports. If it is not installed, micromamba fetches it.
NEWEST := 3.14
$(VENV)/newest/ready: $(VENV)/has-test
	python$(NEWEST) -m venv --clear --without-pip $(@D) 2>/dev/null \
		|| micromamba create --yes --quiet --prefix $(abspath $(@D)) --channel conda-forge python=$(NEWEST) \
		|| { echo "make test-newest needs python$(NEWEST) or micromamba on PATH"; exit 1; }
	$(BIN)/python -m pip --python $(@D)/bin/python install --quiet \
		--editable ".[postgres,redis,sqs,web]" --group test
	touch $@

# Dependency groups need pip 25.1.
$(VENV)/has-%: $(VENV)/has-tickd
	$(INSTALL) "pip>=25.1"
	$(INSTALL) --editable ".[postgres,redis,sqs,web]" --group $*
	touch $@
