"""Models of loss, errors, delay and rate. No socket and no clock."""
