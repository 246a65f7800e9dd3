"""The fit and its result."""
