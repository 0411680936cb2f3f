PYTHON ?= python3
BIN := .venv/bin
NODE_BIN := .venv/node_modules/.bin
PAGE := ptn_jax/review/page/*.js

.PHONY: install demo test lint bench browser

install: .venv/.core

demo: .venv/.core
	$(BIN)/ptn demo

test: lint browser
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.test .venv/.javascript
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(NODE_BIN)/oxlint --import-plugin --deny no-cycle --deny-warnings --deny suspicious \
		--allow prefer-add-event-listener $(PAGE)
	$(NODE_BIN)/tsc --allowJs --checkJs --noEmit --target es2023 --module es2022 $(PAGE)

# PTN_DATA names the folder of real data; ONLY=episodes,large picks some of the benchmarks.
bench: .venv/.benchmarks
	$(BIN)/pip install --quiet --no-deps timm  # its torchvision rarely suits a CPU build of torch
	$(BIN)/python -m benchmarks $(ONLY)

# The pages' tests need Chromium: the system's if there is one, else Debian's or Playwright's.
browser: .venv/.test
	@command -v chromium >/dev/null \
		|| { [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null \
			&& apt-get update -qq && apt-get install -y -qq chromium >/dev/null; } \
		|| $(BIN)/playwright install chromium

# The page's linter and type checker need Node.js: the system's if there is one, else Debian's.
.venv/.javascript: Makefile | $(BIN)/pip
	@command -v npm >/dev/null || { apt-get update -qq && apt-get install -y -qq npm >/dev/null; } \
		|| { echo "Install Node.js and npm, which lint the review's page."; exit 1; }
	npm install --silent --no-audit --no-fund --prefix .venv oxlint@1.14.0 typescript@5.9.2
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test .venv/.benchmarks: .venv/.%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
