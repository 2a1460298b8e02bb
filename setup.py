"""Builds the C kernels. Everything else about the package is in pyproject.toml."""

import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mdstream/_kernels")

# No fused multiply-add: the portable and vector kernels must round alike.
FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-g0"]


def extension(binding: Path) -> Extension:
    """One extension for each binding, with the C file of every header that it names."""
    headers = re.findall(r'^cdef extern from "(\w+\.h)"', binding.read_text(), re.MULTILINE)
    sources = sorted({(KERNELS / header).with_suffix(".c") for header in headers})
    module = Extension(
        f"mdstream._kernels.{binding.stem}",
        sources=[str(binding)],
        depends=sorted(str(header) for header in KERNELS.glob("*.h")),
        include_dirs=[str(KERNELS)],
        extra_compile_args=FLAGS,
    )
    (module,) = cythonize(module, build_dir="build/cython", language_level=3)
    # Added only now: Cython would copy x.c to where it writes the C of x.pyx.
    module.sources += [str(source) for source in sources if source.exists()]
    return module


setup(ext_modules=[extension(binding) for binding in sorted(KERNELS.glob("*.pyx"))])
