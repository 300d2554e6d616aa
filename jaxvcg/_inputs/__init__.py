"""User input, parsed once at the edge into the plain arrays of `_core.task`."""
