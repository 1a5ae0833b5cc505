# Each target does its own set-up, in .build/$(ROS). docs/install.md has the details.
#   make demo ARGS="--set sensing.type=circle"
#   make test ARGS="test/ros -x" ROS=jazzy

PYTHON ?= python3
JOBS ?= 3

# `system` is a sourced ROS 2, `kilted` and `jazzy` are wheels from PyPI, and `none` is no ROS.
ifndef ROS
ROS := $(shell $(PYTHON) -c "import importlib.util, platform, sys; \
	wheels = (sys.platform, platform.machine()) == ('linux', 'x86_64') and sys.version_info < (3, 14); \
	sourced = importlib.util.find_spec('rclpy') and not importlib.util.find_spec('ros_wheels_bootstrapper'); \
	print('system' if sourced else 'kilted' if wheels else 'none')")
endif
ifeq ($(filter $(ROS),system kilted jazzy none),)
$(error ROS is '$(ROS)'. Choose from system, kilted, jazzy and none)
endif

WORK ?= .build/$(ROS)
VENV := $(WORK)/venv
RUN_kilted := [ros]
RUN_jazzy := [ros-jazzy]
TEST_kilted := ,build,design,cluster,evo,physics
TEST_jazzy := ,build-jazzy
TEST_system := ,design,cluster,physics

ifeq ($(ROS),system)
VENV_OPTIONS := --system-site-packages
# The system's messages were built against its NumPy, so pip must keep to that major version.
PINS += $(shell $(PYTHON) -c "import numpy; print(f'numpy=={numpy.__version__[0]}.*')")
# numba imports any coverage that it finds, and fails on the one from apt.
PINS += coverage>=7.6.1
else
# Nothing of another ROS, or of another environment with wheels, may leak in.
unexport PYTHONPATH LD_LIBRARY_PATH COLCON_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export AMENT_PREFIX_PATH := $(abspath $(VENV))
export CMAKE_PREFIX_PATH := $(abspath $(VENV))
endif

# pip compiles no bytecode here, because few of the modules are used. So Python must be free to.
unexport PYTHONDONTWRITEBYTECODE

# Numba colours each error that it tries and drops while it compiles, which takes a thirtieth of the time.
export NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING := 1

ACTIVATE := . $(VENV)/bin/activate &&
INSTALL := $(VENV)/bin/python -m pip install --quiet --no-compile $(PINS:%='%') --editable

.PHONY: demo quadrotor build test test-long data lint bench results clean which-ros

demo: $(VENV)/.run
	$(ACTIVATE) observer-nodes demo $(ARGS)

quadrotor: $(VENV)/.physics
	$(ACTIVATE) observer-nodes demo quadrotor_search --out out/quadrotor $(ARGS)

ifeq ($(ROS),none)
build: $(VENV)/.test
	@echo "There is no ROS 2 here, so colcon does not run and the node tests skip."
else
SOURCE := . $(WORK)/install/local_setup.sh && OBSERVER_NODES_REQUIRE_ROS=1
# The install folder is made afresh, because colcon leaves the files of deleted sources in it.
build: $(VENV)/.test
	rm -rf $(WORK)/install
	$(ACTIVATE) MAKEFLAGS= COLCON_LOG_LEVEL=error python -m colcon --log-base $(WORK)/log build --paths . \
		--build-base $(WORK)/build --install-base $(WORK)/install $(COLCON_ARGS) \
		--cmake-args "-DPython3_EXECUTABLE=$(abspath $(VENV))/bin/python"
endif

# `python -m pytest` would import the checkout, which hides the built package and its messages.
test: MARKS := not long
test-long: MARKS := long
test test-long: build
	$(ACTIVATE) $(SOURCE) python -c "import sys; del sys.path[0]; import pytest; sys.exit(pytest.main())" \
		-n $(JOBS) --dist loadgroup -m "$(MARKS)" $(ARGS)

data: $(VENV)/.data
	$(ACTIVATE) python -m studies.data $(ARGS)

lint: $(VENV)/.lint
	$(ACTIVATE) ruff format --check . && ruff check . && mypy && lint-imports

bench: $(VENV)/.bench
	$(ACTIVATE) python -m benchmarks $(ARGS)

results: $(VENV)/.test
	$(ACTIVATE) python -m studies $(ARGS)

which-ros:
	@echo $(ROS)

clean:
	rm -rf .build

$(VENV)/.run: pyproject.toml setup.py
	$(PYTHON) -m venv $(VENV_OPTIONS) $(VENV)
	$(INSTALL) '.$(RUN_$(ROS))'
	touch $@

$(VENV)/.test: $(VENV)/.run
	$(INSTALL) '.[test$(TEST_$(ROS))]'
	touch $@

$(VENV)/.data: $(VENV)/.run
	$(INSTALL) '.[matlab]'
	touch $@

$(VENV)/.physics: $(VENV)/.run
	$(INSTALL) '.[physics]'
	touch $@

$(VENV)/.bench: $(VENV)/.test
	$(INSTALL) '.[bench]'
	touch $@

$(VENV)/.lint: $(VENV)/.run
	$(INSTALL) '.[lint]'
	touch $@
