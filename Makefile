# `make demo` and `make test` set up all that they need in .venv, and touch nothing outside it.
# `make test-jazzy` does the same in .venv-jazzy, and `make test-oldest` in .venv-oldest.
PYTHON ?= python3
PYTHON_310 ?= $(firstword $(wildcard $(shell pyenv root 2>/dev/null)/versions/3.10*/bin/python) python3.10)
VENV := .venv
BIN := $(VENV)/bin
JAZZY := .venv-jazzy
OLDEST := .venv-oldest
JAZZY_TESTS := test/ros test/cli/test_run.py test/promises
# Tests over DDS mostly wait, so four workers keep two cores busy.
WITH_DDS := -n 4 --dist worksteal
WITHOUT_ROS := -n 2 --dist worksteal --without-ros -rfE
# The folder too, since a deleted message changes nothing else.
BUILT_SOURCES := setup.py CMakeLists.txt msg $(wildcard msg/*.msg kernels/*)
# A sourced ROS 2 install, or the wheels of another environment, must not mix with ours.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH RMW_IMPLEMENTATION
# The tests start hundreds of processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifneq ($(ROS_DISTRO)$(_ROS_WHEELS_BOOTSTRAP_COMPLETE),)
unexport LD_LIBRARY_PATH
endif

define check-tools
	@command -v $(CXX) >/dev/null || { echo "A C++ compiler is needed: sudo apt install build-essential"; exit 1; }
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' || { echo "Python 3.10 or later is needed: make PYTHON=python3.12"; exit 1; }
	@$(PYTHON) -c 'import os, sysconfig, ensurepip; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null || { echo "Python's venv module and headers are needed: sudo apt install python3-venv python3-dev"; exit 1; }
endef

.PHONY: demo demo-faults test test-core test-long test-schedules test-jazzy test-oldest jazzy-sources lint install environments clean

demo: $(VENV)/.installed
	$(BIN)/pl-consensus run config/grid.yaml --out results/demo

demo-faults: $(VENV)/.installed
	$(BIN)/pl-consensus demo

test: lint
	$(BIN)/pytest $(WITH_DDS)

test-core: $(VENV)/.test-tools
	$(BIN)/pytest $(WITHOUT_ROS)

test-long: $(VENV)/.test-tools
	$(BIN)/pytest $(WITH_DDS) -m 'long and not exhaustive and not alone'
	$(BIN)/pytest -m alone test/fleet/demo

test-schedules: $(VENV)/.test-tools
	$(BIN)/pytest $(WITHOUT_ROS) -m '' test/protocol/test_faults.py

lint: $(VENV)/.test-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(VENV)/.installed
	@echo "Installed. For the command pl-consensus: source $(BIN)/activate"

# Those of all the tests. They can be made side by side.
environments: $(VENV)/.test-tools $(JAZZY)/.installed $(OLDEST)/.installed

$(VENV)/.installed: pyproject.toml $(BUILT_SOURCES)
	$(check-tools)
	@echo "Installing ROS 2 and building the messages in $(VENV), which takes a few minutes once"
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test-tools: $(VENV)/.installed requirements-test.txt
	$(BIN)/pip install --quiet --requirement requirements-test.txt
	touch $@

test-jazzy: $(JAZZY)/.installed
	@# Without rclpy the tests would skip, and on another distribution's they would pass.
	@cd $(JAZZY)/source && ../bin/python -c 'import rclpy, sys; from importlib.metadata import version; found = version("rclpy"); found.startswith("7.") or sys.exit(f"rclpy {found} is not of Jazzy: make clean")'
	cd $(JAZZY)/source && ../bin/pytest $(WITH_DDS) $(JAZZY_TESTS)

# Kilted's messages lie in pl_consensus/, where any process that starts in this folder finds them
# first. So Jazzy gets a copy of the sources, in which only its own messages outlast a run.
jazzy-sources:
	@mkdir -p $(JAZZY)/source
	@cd $(JAZZY)/source && find . -mindepth 1 \( ! -type d -o -empty \) ! -path './pl_consensus/msg/*' ! -name '*.so' -delete
	@tar -cf $(JAZZY)/source.tar --exclude=__pycache__ --exclude='*.so' --exclude='*.egg-info' $(addprefix --exclude=./,'.*' build dist install log results pl_consensus/msg) .
	@tar -xf $(JAZZY)/source.tar -C $(JAZZY)/source
	@ln -sfn ../../shared $(JAZZY)/shared

$(JAZZY)/.installed: $(JAZZY)/.requirements $(BUILT_SOURCES) | jazzy-sources
	$(JAZZY)/bin/pip install --quiet --no-deps --no-build-isolation --editable $(JAZZY)/source
	touch $@

$(JAZZY)/.requirements: requirements-jazzy.txt requirements-test.txt
	$(check-tools)
	@echo "Installing ROS 2 Jazzy in $(JAZZY), which takes a few minutes once"
	test -x $(JAZZY)/bin/pip || $(PYTHON) -m venv $(JAZZY)
	$(JAZZY)/bin/pip install --quiet --requirement requirements-jazzy.txt
	touch $@

test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python setup.py --quiet build_ext --inplace
	PYTHONPATH=$(CURDIR) $(OLDEST)/bin/pytest $(WITHOUT_ROS)

# The oldest NumPy has no wheels for a later Python than Humble's.
$(OLDEST)/.installed: requirements-oldest.txt
	@test -x $(OLDEST)/bin/pip || $(PYTHON_310) -m venv $(OLDEST) || { echo "Python 3.10 is needed: make test-oldest PYTHON_310=/path/to/python3.10"; exit 1; }
	@# The oldest PyYAML has no wheel, and does not build with the Cython that it would fetch.
	$(OLDEST)/bin/pip install --quiet wheel
	$(OLDEST)/bin/pip install --quiet --no-build-isolation --requirement requirements-oldest.txt
	touch $@

clean:
	rm -rf $(VENV) $(JAZZY) $(OLDEST) build pl_consensus/msg pl_consensus/*.so *.egg-info
