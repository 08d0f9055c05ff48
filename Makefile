# `make run` and `make test` need only Python 3.11 and git. Pass flags through ARGS: make run ARGS="--data DIR".

PYTHON ?= $(shell python3.11 -c '' 2>/dev/null && echo python3.11 || echo python3)
TORCH := torch==2.13.0
BIN := .venv/bin
INSTALLED := .venv/.installed

# Linux gets a CUDA build of several gigabytes unless it asks for the other one.
ifeq ($(shell [ "$$(uname)" = Linux ] && ! nvidia-smi -L >/dev/null 2>&1 && echo cpu),cpu)
INSTALL_TORCH := $(BIN)/pip install --quiet $(TORCH)+cpu 2>/dev/null || \
	$(BIN)/pip install --quiet $(TORCH)+cpu --index-url https://download.pytorch.org/whl/cpu
else
INSTALL_TORCH := $(BIN)/pip install --quiet $(TORCH)
endif

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test lint install lock

run: $(INSTALLED)
	@$(BIN)/evokd run $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest $(or $(ARGS),--numprocesses=2 --dist=loadgroup --durations=10)

lint: $(INSTALLED)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(INSTALLED)

# torch is installed apart, by platform. braindecode asks for torchaudio, which nothing here uses.
lock: | $(BIN)/uv
	printf 'torch\ntorchaudio\n' > .venv/excluded.txt
	$(BIN)/uv pip compile pyproject.toml --extra dev --excludes .venv/excluded.txt --universal --python-version 3.11 \
		--no-annotate --custom-compile-command 'make lock' --quiet --output-file requirements.lock $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evokd needs Python 3.11: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'uv>=0.13'

$(INSTALLED): pyproject.toml requirements.lock | $(BIN)/uv
	@echo "Installing evokd and its dependencies into .venv. The first time takes a few minutes."
	@$(INSTALL_TORCH)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --no-deps -r requirements.lock -e .
	@touch $@
