"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mdstream/_kernels")
HEADERS = sorted(map(str, KERNELS.glob("*/*.h")))
SOURCES = sorted(map(str, KERNELS.glob("*/*.c")))
# Each instruction set's files are compiled with its flags, and run only where it is found.
# NEON needs none, so its files go with the portable ones, and common/cpu.h turns them on.
SETS = {"avx2": ("x86_64", ["-mavx2", "-mbmi", "-mbmi2", "-mlzcnt", "-mpopcnt"])}
BUILT_SETS = [
    name for name, (machine, _) in SETS.items() if sysconfig.get_platform().endswith(machine)
]

# No fused multiply-add: the portable and vector kernels must round alike.
FLAGS = ["-std=c11", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# Wide vectors pass only between inlined functions, so their calling convention is no matter.
FLAGS += ["-Wno-psabi"]
# Cython's C is long and never hot, so it is not worth the compiler's time.
KERNEL_FLAGS, BINDING_FLAGS = ["-O3", "-g0", "-fvisibility=hidden"], ["-O1", "-g0"]
if "-fsanitize" in os.environ.get("CFLAGS", ""):
    KERNEL_FLAGS, BINDING_FLAGS = ["-O1", "-g1"], ["-O0", "-fno-sanitize=all"]


def library(name: str, sources: list[str], flags: list[str]) -> tuple[str, dict[str, object]]:
    return name, {
        "sources": sources,
        "include_dirs": [str(KERNELS)],
        "macros": [(f"HAVE_{each.upper()}", "1") for each in BUILT_SETS],
        "cflags": FLAGS + KERNEL_FLAGS + flags,
        "obj_deps": {"": HEADERS},
    }


def files_of(name: str) -> list[str]:
    return [each for each in SOURCES if each.endswith(f"_{name}.c")]


portable = sorted(set(SOURCES).difference(*map(files_of, SETS)))
bindings = [
    Extension(
        f"mdstream._kernels.{binding.parent.name}",
        sources=[str(binding)],
        include_dirs=[str(KERNELS)],
        extra_compile_args=BINDING_FLAGS,
    )
    for binding in sorted(KERNELS.glob("*/binding.pyx"))
]
extensions = cythonize(bindings, build_dir="build/cython", language_level=3)
for extension in extensions:
    extension.depends = HEADERS + SOURCES  # Only now, or Cython would copy them all.

setup(
    libraries=[
        library("kernels", portable, []),
        *(library(f"kernels_{name}", files_of(name), SETS[name][1]) for name in BUILT_SETS),
    ],
    ext_modules=extensions,
    options={"build_ext": {"parallel": os.cpu_count()}},
)
