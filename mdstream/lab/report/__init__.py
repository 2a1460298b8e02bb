"""One run as a page of charts on a common time axis, from a simulation or from a trial's logs."""
