# Every target sets up what it needs under .tools/, from python3 and make alone.
UV_VERSION := 0.13.15
TOOLS := $(CURDIR)/.tools
UV := .tools/uv/bin/uv
BIN := .tools/dev/bin
LOCAL := .tools/dev/ready .tools/ministack/ready
ALL := $(LOCAL) .tools/sam/ready
# A file's tests stay together, since some share a deployed stack. conftest.py orders the files.
IN_PARALLEL := -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

SPACE := $() $()

# Without stored bytecode, every process that a test starts would compile what it imports.
unexport PYTHONDONTWRITEBYTECODE
export UV_CACHE_DIR := $(TOOLS)/cache
export UV_PYTHON_INSTALL_DIR := $(TOOLS)/python
export PYTHONPATH := $(CURDIR)/layers/verifier:$(CURDIR)/cli:$(subst $(SPACE),:,$(wildcard functions/*))

.PHONY: help demo up down test quick sdks node-consumer lint scan oldest-python mutate fuzz soak load bench drain generate lock
help: ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile

demo: $(LOCAL) ## deploy to a local emulator, send deliveries, rotate a secret, stop
	@$(BIN)/python -m scripts.demo

up: $(LOCAL) ## run `hookgate dev` in the background; takes Parameter=value
	@$(BIN)/python -m scripts.up up $(MAKEOVERRIDES)

down: .tools/dev/ready ## stop it
	@$(BIN)/python -m scripts.up down

test: $(ALL) lint ## linters, type checker and all tests
	$(BIN)/python -m pytest $(IN_PARALLEL)

quick: .tools/dev/ready ## the tests that need no emulator and no build, with fewer random inputs
	EXAMPLES=40 $(BIN)/python -m pytest -q $(IN_PARALLEL) -m "not slow and not thorough"

sdks: .tools/dev/ready tests/sdks/node_modules ## senders' own Node SDKs, on what routes forward
	$(BIN)/python -m pytest -q tests/sdks/node_sdks.py

node-consumer: $(ALL) ## the Node consumer that `hookgate init` writes, on the emulator
	$(BIN)/python -m pytest -q tests/stack/node_consumer.py

tests/sdks/node_modules: tests/sdks/package-lock.json
	cd tests/sdks && npm ci
	@touch $@

lint: .tools/dev/ready .tools/rules/ready ## style, types, layering and the template
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	env -u PYTHONPATH $(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/cfn-lint template.yaml
	$(BIN)/python -m scripts.preflight

scan: .tools/dev/ready .tools/checkov/ready ## checkov on the template
	$(BIN)/python -m scripts.scan

oldest-python: .tools/oldest/ready ## the library and the command on Python 3.11
	EXAMPLES=40 .tools/oldest/bin/python -m pytest -q $(IN_PARALLEL) -m "not slow" \
		tests/signing tests/schemes tests/config tests/cli

# Only the quick tests among these are run.
MUTATE_TESTS := tests/signing tests/schemes tests/config tests/aws/intake tests/aws/secrets \
	tests/aws/storage $(wildcard tests/aws/test_*.py) \
	$(patsubst %,tests/functions/test_%.py,as_sender attempts backlog flow forwarding records router tenant_admin unpark) \
	tests/cli/test_journeys.py tests/cli/test_erase.py
MUTATE_SKIP := reaches_the_app or sdks or memory or garbage_collector or huge_token_header

mutate: .tools/mutate/ready ## break the code in small ways, and list those that no test notices
	@nice -n 10 .tools/mutate/bin/python -m pytest -p scripts.mutate -qq --capture=sys \
		--disable-warnings -m "not slow" -k "not ($(MUTATE_SKIP))" \
		--only='$(ONLY)' $(if $(SURVIVORS),--survivors) $(if $(MOST_TESTS),--most-tests=$(MOST_TESTS)) $(MUTATE_TESTS)

soak: .tools/dev/ready ## the fault simulation, and huge backlogs; takes SCHEDULES=10000
	@$(BIN)/python -m testkit.simulation $(or $(SCHEDULES),10000)
	FULL_SIZE=1 $(BIN)/python -m pytest -q -n auto tests/functions/test_independence.py \
		tests/cli/test_reconcile.py

load: $(LOCAL) ## 5,000 deliveries over HTTP into the emulator
	@$(BIN)/python -m benchmarks.load

bench: $(ALL) ## speed and memory, beside a plain Powertools receiver
	@$(BIN)/python -m benchmarks.compare

drain: .tools/dev/ready ## how fast a backlog is sent, at Lambda's share of a CPU; needs Linux
	@$(BIN)/python -m benchmarks.drain $(ONLY)

fuzz: .tools/fuzz/ready ## fuzz the parsers, one at a time; takes FUZZ=forms and FUZZ_SECONDS=60
	for name in $(or $(FUZZ),forms tokens templates gateway); do \
		nice -n 19 .tools/fuzz/bin/python -m testkit.fuzz $$name $(or $(FUZZ_SECONDS),600) || exit 1; \
	done

generate: .tools/dev/ready ## rewrite events/ and the generated tables in docs/
	$(BIN)/python -m scripts.make_events
	$(BIN)/python -m scripts.sender_table
	$(BIN)/python -m scripts.outcome_table

COMPILE := $(UV) pip compile --quiet --no-header --no-annotate $(if $(UPGRADE),--upgrade)

lock: $(UV) ## pin the layer's packages and the tools; UPGRADE=1 takes the newest
	$(COMPILE) --python-version 3.13 --python-platform linux --no-emit-package jmespath \
		layers/verifier/requirements.in -o layers/verifier/requirements.txt
	for name in dev sam ministack mutate fuzz checkov; do \
		$(COMPILE) --universal --python-version 3.13 \
			requirements/$$name.in -o requirements/$$name.txt || exit 1; \
	done

# Run from / so that pyenv does not insist on this folder's .python-version.
$(UV):
	@echo "Installing uv into .tools/"
	@cd / && python3 -m venv "$(TOOLS)/uv"
	@.tools/uv/bin/python -m pip install --quiet --disable-pip-version-check uv==$(UV_VERSION)

# SAM CLI and MiniStack pin their own dependencies, so each has its own environment.
# uv fetches Python 3.13 if the machine has none.
.tools/%/ready: requirements/%.txt | $(UV)
	@echo "Installing requirements/$*.txt into .tools/$*"
	@$(UV) venv --quiet --clear --python 3.13 .tools/$*
	@$(UV) pip sync --quiet --compile-bytecode --python .tools/$* $<
	@touch $@

# Not from dev.txt, some of whose pins need a newer Python.
.tools/oldest/ready: requirements/dev.in | $(UV)
	@echo "Installing $< into .tools/oldest"
	@cd / && "$(CURDIR)/$(UV)" venv --quiet --clear --python 3.11 "$(TOOLS)/oldest"
	@$(UV) pip install --quiet --python .tools/oldest -r $<
	@touch $@

.tools/mutate/ready: requirements/dev.txt requirements/mutate.txt | $(UV)
	@echo "Installing $^ into .tools/mutate"
	@$(UV) venv --quiet --clear --python 3.13 .tools/mutate
	@$(UV) pip sync --quiet --python .tools/mutate $^
	@touch $@
