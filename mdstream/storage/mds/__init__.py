"""The .mds file."""
