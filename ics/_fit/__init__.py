"""A fit as the caller sees it: the functions that make and load one, and its result."""
