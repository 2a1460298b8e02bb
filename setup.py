"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mdstream/_kernels")
HEADERS = sorted(map(str, KERNELS.glob("*.h")))
SOURCES = sorted(map(str, KERNELS.glob("*.c")))

# No fused multiply-add: the portable and vector kernels must round alike.
FLAGS = ["-std=c11", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
# Cython's C is long and never hot, so it is not worth the compiler's time.
KERNEL_FLAGS, BINDING_FLAGS = ["-O3", "-g0", "-fvisibility=hidden"], ["-O1", "-g0"]
if "-fsanitize" in os.environ.get("CFLAGS", ""):
    KERNEL_FLAGS, BINDING_FLAGS = ["-O1", "-g1"], ["-O0", "-fno-sanitize=all"]

library = {"sources": SOURCES, "cflags": FLAGS + KERNEL_FLAGS, "obj_deps": {"": HEADERS}}
bindings = [
    Extension(
        f"mdstream._kernels.{binding.stem}",
        sources=[str(binding)],
        include_dirs=[str(KERNELS)],
        extra_compile_args=BINDING_FLAGS,
    )
    for binding in sorted(KERNELS.glob("*.pyx"))
]
extensions = cythonize(bindings, build_dir="build/cython", language_level=3)
for extension in extensions:
    # Only now, or Cython would copy x.c to where it writes the C of x.pyx.
    extension.depends = HEADERS + SOURCES

setup(
    libraries=[("kernels", library)],
    ext_modules=extensions,
    options={"build_ext": {"parallel": os.cpu_count()}},
)
