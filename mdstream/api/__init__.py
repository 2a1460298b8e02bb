"""The functions that `mdstream` offers to programs. Import them from `mdstream` itself."""
