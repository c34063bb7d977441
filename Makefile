PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := .venv/.ready

.PHONY: setup demo test site reference tutorials

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python train.py experiment=demo output_dir=outputs/demo-gross
	$(BIN)/python -m benchmarks.learned_floor outputs/demo-gross/decoder.safetensors --output outputs/demo-gross/floor

# Two workers that each spin a pool of BLAS threads take several times as long on small matrices.
test: export OPENBLAS_NUM_THREADS = 1
test: export OMP_NUM_THREADS = 1
test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

# A broken link or anchor is a warning, and a warning fails the build.
site: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/tools . build/site

reference: $(READY)
	$(BIN)/python -m docs.tools.reference

tutorials: $(READY)
	$(BIN)/python -m docs.tools.tutorials
