"""The trial log, and the rows that both ends make for it."""
