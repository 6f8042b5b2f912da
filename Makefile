# `make demo` and `make test` set up all that they need in .venv, and touch nothing outside it.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# A sourced ROS 2 install must not mix with the wheels in .venv.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH RMW_IMPLEMENTATION
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport LD_LIBRARY_PATH
endif

.PHONY: demo test lint install clean

demo: install
	$(BIN)/pl-consensus run config/grid.yaml --out results/demo

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml setup.py CMakeLists.txt $(wildcard msg/*.msg)
	@command -v $(CXX) >/dev/null || { echo "The ROS 2 messages need a C++ compiler: sudo apt install build-essential"; exit 1; }
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' || { echo "Python 3.10 or later is needed: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -c 'import os, sysconfig, ensurepip; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null || { echo "Python's venv module and headers are needed: sudo apt install python3-venv python3-dev"; exit 1; }
	@echo "Installing ROS 2 and building the messages in $(VENV), which takes a few minutes once"
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test-tools: $(VENV)/.installed requirements-test.txt
	$(BIN)/pip install --quiet --requirement requirements-test.txt
	touch $@

clean:
	rm -rf $(VENV) build pl_consensus/msg pl_consensus/*.so *.egg-info
