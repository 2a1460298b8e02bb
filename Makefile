PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard $(addprefix mdstream/_kernels/*/*., c h pyx pxi))

SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
# -P, so that the sanitized build is imported and not the checkout. Python never frees everything.
SANITIZED = ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0:quarantine_size_mb=16 \
	PYTHONMALLOC=malloc PYTHONPATH=build/$@/lib:. $(BIN)/python -P
BUILD = $(BIN)/python setup.py --quiet build --build-base build/$@ --build-lib build/$@/lib
INSTALL = $(BIN)/python -m pip install --disable-pip-version-check --editable
TARGETS ?= packets feedback acknowledgements mds spiht escot sw_spiht motion profiles records
SECONDS ?= 600

.PHONY: demo test checkasm installs lint sanitize fuzz mutants install clean

demo: .venv/runnable
	$(BIN)/mdstream demo $(ARGS)

test: install
	$(BIN)/pytest -q -n 2 $(ARGS)

checkasm: build/checkasm/checkasm
	$< $(ARGS)

# The subjects that have a table of functions, with the flags of setup.py.
TABLED := $(wildcard $(addsuffix *.c,$(dir $(wildcard mdstream/_kernels/*/*_portable.c))))
CHECKED := $(filter-out %/spiht.c %/search.c %/code.c,$(TABLED)) mdstream/_kernels/common/cpu.c
ifneq ($(findstring x86_64,$(shell $(CC) -dumpmachine)),)
build/checkasm/%.o: SET_FLAGS = -DHAVE_AVX2=1
build/checkasm/%_avx2.o: SET_FLAGS = -mavx2 -mbmi -mbmi2 -mlzcnt -mpopcnt
else
CHECKED := $(filter-out %_avx2.c,$(CHECKED))
endif

build/checkasm/checkasm: $(patsubst %.c,build/checkasm/%.o,$(CHECKED) tests/kernels/checkasm.c)
	$(CC) $^ -o $@

build/checkasm/%.o: %.c $(filter %.h,$(KERNELS))
	@mkdir -p $(@D)
	@$(CC) -std=c11 -O3 -fwrapv -ffp-contract=off -fno-math-errno -fno-trapping-math $(SET_FLAGS) \
		-Wall -Werror -Wno-psabi -Imdstream/_kernels -c $< -o $@

installs:
	$(PYTHON) .ci/fresh_install.py oldest & oldest=$$!; \
	$(PYTHON) .ci/fresh_install.py newest; newest=$$?; wait $$oldest && exit $$newest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run -Werror $(filter %.c %.h,$(KERNELS)) tests/kernels/*.c
	$(BIN)/mypy
	$(BIN)/lint-imports

sanitize: install
	CC=gcc CFLAGS="$(SANITIZERS)" $(BUILD)
	LD_PRELOAD=$$(gcc -print-file-name=libasan.so) $(SANITIZED) -m pytest -q -n 2 -o pythonpath= \
		tests/fuzz tests/golden tests/kernels

fuzz: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris
	CC=clang CFLAGS="$(SANITIZERS) -fsanitize=fuzzer-no-link -fno-sanitize-coverage=trace-cmp" $(BUILD)
	for target in $(TARGETS); do \
		LD_PRELOAD=$$($(BIN)/python -c "import atheris; print(atheris.path())")/asan_with_fuzzer.so \
		$(SANITIZED) tests/fuzz/guided.py $$target -max_total_time=$(SECONDS) || exit; \
	done

# From a fresh copy, as mutmut keeps old verdicts when a test changes. pytest starts once for each
# mutant, so it loads no plugins.
mutants: install
	rm -rf mutants
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 nice -n 19 $(BIN)/mutmut run --max-children 1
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
