.DEFAULT_GOAL := help
.PHONY: help setup sweep recall inspect test test-gpu test-oldest lint dashboard report reproduce frontier bench bench-map docs reference

PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled when first imported, as most of them never are.
INSTALL := -m pip install --quiet --no-compile
# The environment grows in three steps, each taken only when a command needs it.
READY := .venv/.ready
EXTRAS := .venv/.extras
TOOLS := .venv/.tools
FOR_ARGS := $(if $(ARGS),$(EXTRAS),$(READY))
OLDEST := .venv-oldest
OUT ?= outputs
TORCH := torch==2.13.0
MAIN_JOB := topology=gaussian sigma=8,20,23
PLOTS := symmetry_table1 small_world_fig3 scaling_fig3 scaling_fig5 systematic_fig1 images_fig3 \
	phase_diagram dreaming smooth_map smooth_curves

help: ## List these commands
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

setup: $(TOOLS) ## Install everything into .venv; other commands install only what they need

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python scripts/install_torch.py '$(TORCH)'
	$(BIN)/python $(INSTALL) --editable .
	touch $@

$(EXTRAS): $(READY)
	$(BIN)/python $(INSTALL) --editable '.[faces,joblib,submitit]'
	touch $@

$(TOOLS): $(READY)
	$(BIN)/python $(INSTALL) --editable '.[dev]'
	touch $(EXTRAS) $@

$(OLDEST)/.ready: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/install_torch.py '$(TORCH)'
	$(OLDEST)/bin/python scripts/lowest_versions.py > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python $(INSTALL) --constraint $(OLDEST)/lowest.txt --editable '.[dev]'
	touch $@

sweep: $(FOR_ARGS) ## Run the main job, or ARGS='key=value ...'
	$(BIN)/python scripts/sweep.py $(or $(ARGS),$(MAIN_JOB))

recall: $(FOR_ARGS) ## Store, damage and restore pictures: ARGS='data=FOLDER'
	$(BIN)/python scripts/recall.py $(ARGS)

inspect: $(READY) ## Show how a graph or patterns are read: ARGS='FILE'
	$(BIN)/python scripts/inspect_file.py $(ARGS)

test: $(TOOLS) ## Run the tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-gpu: $(TOOLS) ## Check the torch and triton backends on CUDA
	$(BIN)/pytest -m gpu $(ARGS)

test-oldest: $(OLDEST)/.ready ## Test on the lowest declared versions; ARGS=tests runs every test
	$(OLDEST)/bin/pytest -m 'not gpu' $(or $(ARGS),tests/test_oldest.py)

lint: $(TOOLS) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dashboard: $(READY) ## Open TensorBoard on outputs/, or OUT=FOLDER
	$(BIN)/python scripts/dashboard.py '$(OUT)' $(ARGS)

report: $(READY) ## Rebuild the plots and dashboard of OUT=FOLDER from its runs.csv
	$(BIN)/python scripts/report.py '$(OUT)' $(ARGS)

reproduce: $(EXTRAS) ## Run the five papers and the wider model, and write the scoreboard
	$(BIN)/python scripts/reproduce.py 'out=$(OUT)/reproduce' $(ARGS)

frontier: $(FOR_ARGS) ## Compare every kind of wiring: capacity against length
	$(BIN)/python scripts/sweep.py experiment=wiring_frontier 'out=$(OUT)/wiring_frontier' $(ARGS)

bench: $(TOOLS) ## Time against plain C, other tools and a git revision; ARGS picks parts
	$(BIN)/python $(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ARGS)

bench-map: $(READY) ## Time fit and recall beside plain C on 64 random jobs; ARGS='--seed 2'
	$(BIN)/python -m benchmarks.speed_map --plot '$(OUT)/speed_map.png' $(ARGS)

reference: $(READY) ## Rewrite the reference pages from the docstrings and declarations
	$(BIN)/python scripts/reference.py

docs: reference reproduce frontier ## Refresh the scoreboard and the pictures in docs/
	cp '$(OUT)/reproduce/scoreboard.md' docs/
	for name in $(PLOTS); do cp '$(OUT)'/reproduce/$$name/$$name.png docs/plots/; done
	cp '$(OUT)/wiring_frontier/wiring_frontier.png' docs/plots/
	for name in rules robust_wiring connectome; do \
		$(BIN)/python scripts/sweep.py experiment=$$name out='$(OUT)'/$$name && \
		cp '$(OUT)'/$$name/$$name.png docs/plots/ || exit 1; done
	cp '$(OUT)/connectome/unit_errors.png' docs/plots/
	$(BIN)/python scripts/recall.py out=docs/plots/recall.png
