.DEFAULT_GOAL := help
.PHONY: help setup sweep recall test test-gpu lint dashboard report reproduce frontier bench docs

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
OUT ?= outputs
TORCH := torch==2.13.0
MAIN_JOB := topology=gaussian sigma=8,20,23
PLOTS := symmetry_table1 small_world_fig3 scaling_fig3 scaling_fig5 systematic_fig1 images_fig3

help: ## List these commands
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

setup: $(READY) ## Create .venv; every other command does this when needed

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python scripts/install_torch.py '$(TORCH)'
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

sweep: $(READY) ## Run the main job, or ARGS='key=value ...'
	$(BIN)/python scripts/sweep.py $(or $(ARGS),$(MAIN_JOB))

recall: $(READY) ## Store, damage and restore pictures: ARGS='data=FOLDER'
	$(BIN)/python scripts/recall.py $(ARGS)

test: $(READY) ## Run the tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

test-gpu: $(READY) ## Check the torch and triton backends on CUDA
	$(BIN)/pytest -m gpu $(ARGS)

lint: $(READY) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dashboard: $(READY) ## Open TensorBoard on outputs/, or OUT=FOLDER
	@echo 'Open http://localhost:6006/?smoothing=0 and untick "Ignore outliers" to see whole curves.'
	$(BIN)/tensorboard --logdir '$(OUT)' $(ARGS)

report: $(READY) ## Rebuild the plots and dashboard of OUT=FOLDER from its runs.csv
	$(BIN)/python scripts/report.py '$(OUT)'

reproduce: $(READY) ## Run all five papers and write the scoreboard
	$(BIN)/python scripts/reproduce.py 'out=$(OUT)/reproduce' $(ARGS)

frontier: $(READY) ## Compare every kind of wiring: capacity against length
	$(BIN)/python scripts/sweep.py experiment=wiring_frontier 'out=$(OUT)/wiring_frontier' $(ARGS)

bench: $(READY) ## Time against plain C and hopfieldkit; ARGS picks parts
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ARGS)

docs: reproduce frontier ## Refresh the scoreboard and the pictures in docs/
	cp '$(OUT)/reproduce/scoreboard.md' docs/
	for name in $(PLOTS); do cp '$(OUT)'/reproduce/$$name/$$name.png docs/plots/; done
	cp '$(OUT)/wiring_frontier/wiring_frontier.png' docs/plots/
	$(BIN)/python scripts/recall.py out=docs/plots/recall.png
