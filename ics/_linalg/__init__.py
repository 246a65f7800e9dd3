"""Small dense matrices, and their rounding."""
