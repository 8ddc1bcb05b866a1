PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
BIN := $(VENV)/bin
DEMO := results/demo

.PHONY: demo serve test lint

demo: $(VENV)/installed
	rm -rf $(DEMO)
	$(BIN)/crowdship train --config dispatch_quick --out $(DEMO)/run
	$(BIN)/crowdship plot $(DEMO)/run --out $(DEMO)/training.png
	$(BIN)/crowdship simulate crowdship_jax/examples/live/parcels.json --compare \
		--policy $(DEMO)/run/policy.safetensors --out $(DEMO)/log.json --plot $(DEMO)/log.png
	$(BIN)/crowdship solve crowdship_jax/examples/amsterdam \
		--out $(DEMO)/manifest.csv --out $(DEMO)/plan.html --plot $(DEMO)/plan.png
	@echo "The results are in $(DEMO): begin with plan.html, training.png and log.png."

serve: $(VENV)/installed
	$(BIN)/crowdship serve --open

test: $(VENV)/installed
	$(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	$(BIN)/python -m compileall -q crowdship_jax
	touch $@
