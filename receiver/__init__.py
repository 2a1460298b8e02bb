"""The receiving program."""
