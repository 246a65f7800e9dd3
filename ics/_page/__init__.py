"""One page on all that is in a table."""
