PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard $(addprefix mdstream/_kernels/*/*., c h pyx pxi))

SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
BUILD = $(BIN)/python setup.py --quiet build --build-base $(@D) --build-lib $@
BUILD_C = $(MAKE) --silent -f tests/kernels/build.mk
INSTALL = $(BIN)/python -m pip install --disable-pip-version-check --editable
GUIDED := $(SANITIZERS) -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp,stack-depth
DECODERS := $(basename $(notdir $(wildcard tests/fuzz/decoders/*.c)))
ARM_CC ?= aarch64-linux-gnu-gcc
ARM_RUN ?= qemu-aarch64
# Each pair of the six patterns of input, twice.
ARM_ROUNDS ?= 72

.PHONY: demo test checkasm arm installs lint sanitize fuzz mutants install clean always

demo: .venv/runnable
	$(BIN)/mdstream demo $(ARGS)

test: install
	$(BIN)/pytest -q -n 2 $(ARGS)

checkasm: build/checkasm/checkasm
	$< $(ARGS)

build/checkasm/checkasm: always
	+@$(BUILD_C) OUT=$(@D) FLAGS="-O3 -fwrapv" $@

ifeq ($(MAKECMDGOALS),arm)
MAKEFLAGS += -j2
endif

# The harness compares NEON with the portable kernels, and its digests must be this processor's.
arm: build/arm/digests build/checkasm/digests
	diff $^
	@echo "AArch64 gives the same bytes as this processor."

build/arm/checkasm: always
	+@$(BUILD_C) OUT=$(@D) CC=$(ARM_CC) FLAGS="-O3 -fwrapv -static" $@

build/checkasm/digests: build/checkasm/checkasm
	$< --rounds $(ARM_ROUNDS) > $@ || { cat $@; false; }

build/arm/digests: build/arm/checkasm
	$(ARM_RUN) $< --rounds $(ARM_ROUNDS) --require neon > $@; status=$$?; cat $@; exit $$status

installs:
	$(PYTHON) .ci/fresh_install.py oldest & oldest=$$!; \
	$(PYTHON) .ci/fresh_install.py newest; newest=$$?; wait $$oldest && exit $$newest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run -Werror $(filter %.c %.h,$(KERNELS)) \
		tests/kernels/*.[ch] tests/fuzz/*.c tests/fuzz/decoders/*.[ch]
	$(BIN)/mypy
	$(BIN)/lint-imports

# -P, so that the sanitized build is imported and not the checkout. Python never frees everything.
sanitize: build/sanitize/lib $(DECODERS:%=build/sanitize/decoders/%)
	for name in $(DECODERS); do \
		build/sanitize/decoders/$$name $$(ls -d tests/fuzz/findings/c_$$name/* 2>/dev/null) || exit; \
	done
	LD_PRELOAD=$$(gcc -print-file-name=libasan.so) PYTHONMALLOC=malloc PYTHONPATH=$<:. \
		ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16 \
		$(BIN)/python -P -m pytest -q -n 2 -o pythonpath= tests/fuzz tests/golden tests/kernels

build/sanitize/lib: .venv/installed always
	CC=gcc CFLAGS="$(SANITIZERS)" $(BUILD)

# With the libraries that setup.py has just made.
build/sanitize/decoders/%: build/sanitize/lib always
	+@$(BUILD_C) OUT=build/sanitize CC=gcc FLAGS="-O1 -g1 $(SANITIZERS)" DRIVER=tests/fuzz/replay.c \
		LIBRARY="$$(echo build/sanitize/temp*/libkernels*.a)" $@

fuzz: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris "coverage>=7.6"
	+$(BIN)/python -m tests.fuzz.campaign $(TARGETS) $(if $(RUNS),--runs $(RUNS))

# The campaign asks for these as it needs them.
build/libfuzzer/decoders/%: always
	+@$(BUILD_C) OUT=build/libfuzzer CC=clang FLAGS="-O2 -g1 $(GUIDED)" DRIVER=-fsanitize=fuzzer $@

build/coverage/decoders/%: always
	+@$(BUILD_C) OUT=build/coverage CC=clang FLAGS="-fprofile-instr-generate -fcoverage-mapping" \
		DRIVER=-fsanitize=fuzzer $@

build/atheris/lib: always
	CC=clang CFLAGS="$(GUIDED)" $(BUILD)

# From a fresh copy, as mutmut keeps old verdicts when a test changes. pytest starts once for each
# mutant, so it loads no plugins.
mutants: install
	rm -rf mutants
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 nice -n 19 $(BIN)/mutmut run --max-children 2
	$(BIN)/mutmut results --all true | $(BIN)/python tests/mutation_score.py

install: .venv/installed

$(BIN)/python:
	@echo "Making the environment .venv."
	@$(PYTHON) -m venv .venv

.venv/runnable: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Fetching mdstream's libraries and compiling its kernels. This takes a minute or two, once."
	@$(INSTALL) .
	@touch $@

.venv/installed: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	@echo "Fetching mdstream's libraries and development tools, and compiling its kernels."
	@$(INSTALL) ".[dev]" --quiet
	@touch $@ .venv/runnable

clean:
	rm -rf .venv build dist mutants *.egg-info mdstream/_kernels/*.so
