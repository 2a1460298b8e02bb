"""The sending program."""
