"""The `mdstream` command."""
