# Every target first builds .venv from the lock file, if it is missing or out of date.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test manual lint models lock

demo: .venv/ready
	@$(BIN)/runtime run graphs/texture.yaml

test: .venv/ready
	$(BIN)/pytest -q -n auto

manual: .venv/ready
	$(BIN)/pytest -q -n auto -m manual tests/test_manual.py

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Retrains the shipped models on their simulations.
models: .venv/ready
	$(BIN)/runtime train graphs/texture.yaml --data demo:texture --out graphs/texture
	$(BIN)/runtime train graphs/one_spike.yaml --data 'demo:gabor?count=3000' --out graphs/one_spike
	$(BIN)/runtime train graphs/family.yaml --data 'demo:families?count=3000' --out graphs/family
	$(BIN)/python -m tools.recipes.heartbeat_wiring graphs/heartbeat
	$(BIN)/runtime train graphs/heartbeat.yaml --data demo:heartbeat --out graphs/heartbeat
	$(BIN)/runtime train graphs/forecast.yaml --data demo:mackey_glass --out graphs/forecast
	$(BIN)/runtime train graphs/waveform.yaml --data demo:pulse_waves --out graphs/waveform
	$(BIN)/runtime train graphs/one_spike_chip.yaml --data 'demo:chip_gabor?count=2000' --out graphs/one_spike_chip
	rm graphs/*/graph.yaml graphs/*/report.html

lock: .venv/ready
	$(BIN)/uv pip compile -q pyproject.toml --group dev --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make lock" -o requirements.lock

.venv/ready: requirements.lock pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q -r requirements.lock -e . >&2
	touch $@
