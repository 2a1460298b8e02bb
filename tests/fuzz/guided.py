"""Fuzzes one target with coverage guidance: guided.py TARGET [libFuzzer's options].

Run it through `make fuzz`, which builds the kernels to suit. Inputs gather in build/corpus.
"""

import logging
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["mdstream"]):
    from tests.fuzz.seeds import seeds
    from tests.fuzz.targets import run

if __name__ == "__main__":
    program, name, *options = sys.argv
    corpus = Path("build/corpus", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(name)):
        (corpus / f"seed{number}").write_bytes(seed)
    logging.disable()
    limits = ["-timeout=30", "-rss_limit_mb=3000", "-malloc_limit_mb=1000", "-max_len=8000"]
    atheris.Setup(
        [program, str(corpus), f"-artifact_prefix=build/{name}-", *limits, *options],
        lambda data: run(name, data),
    )
    atheris.Fuzz()
