"""The experiments of the five papers, each a set of options of the one pipeline."""
