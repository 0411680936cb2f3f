PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench browser

install: .venv/.core

demo: .venv/.core
	$(BIN)/ptn demo

test: lint browser
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# PTN_DATA names the folder of real data; ONLY=episodes,large picks some of the benchmarks.
bench: .venv/.benchmarks
	$(BIN)/pip install --quiet --no-deps timm  # its torchvision rarely suits a CPU build of torch
	$(BIN)/python -m benchmarks $(ONLY)

# The report's test needs Chromium: the system's if there is one, else Debian's or Playwright's.
browser: .venv/.test
	@command -v chromium >/dev/null \
		|| { [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null \
			&& apt-get update -qq && apt-get install -y -qq chromium >/dev/null; } \
		|| $(BIN)/playwright install chromium

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test .venv/.benchmarks: .venv/.%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
