PYTHON ?= python3
BIN := .venv/bin
export PIP_DISABLE_PIP_VERSION_CHECK = 1
# The tests start many processes, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

# uv is several times faster. pip is the fallback, since only it reads pip's settings for a mirror.
PIP = $(BIN)/python -m pip install --quiet -c constraints.txt
install = $(PIP) uv && $(BIN)/uv pip install --quiet --compile-bytecode --python .venv -c constraints.txt -e $(1) \
	|| $(PIP) -e $(1)

PYTEST = pytest --dist loadfile --no-loadscope-reorder
QUICK = -n 2 -m "not slow" --hypothesis-profile quick
SOURCE = __init__.py cli flows ops pipelines storage
CHANGED = $(filter %.py,$(shell git diff --name-only --diff-filter=d HEAD -- $(SOURCE); \
	git ls-files --others --exclude-standard -- $(SOURCE)))

.PHONY: demo check test style lint lowest benchmark

demo: .venv/installed
	$(BIN)/curvepanel demo

# pyright takes most of a minute on the whole source, so here it reads only the files changed since the commit.
check: style
	$(if $(CHANGED),$(BIN)/pyright $(CHANGED))
	$(BIN)/$(PYTEST) $(QUICK)

# Three workers for two cores, since the tests of servers and disks spend much of their time waiting.
test: .venv/installed-dev
	$(BIN)/$(PYTEST) -n 3

style: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

lint: style
	$(BIN)/pyright

# An older Prefect cannot open the records of a newer, so the demo gets a home of its own.
lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --compile-bytecode --python .venv/lowest -c constraints-lowest.txt -e ".[dev]"
	.venv/lowest/bin/$(PYTEST) $(QUICK)
	PREFECT_HOME=$(CURDIR)/.venv/lowest/prefect .venv/lowest/bin/curvepanel demo .venv/lowest/demo

benchmark: .venv/installed .venv/peers/installed
	$(BIN)/python benchmarks/run.py

.venv/peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv/peers
	.venv/peers/bin/python -m pip install --quiet -r $<
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute or two."
	@$(call install,.)
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; this takes a minute or two."
	@$(call install,".[dev]")
	touch $@ .venv/installed
