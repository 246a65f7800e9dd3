"""How many coordinates to keep, and which."""
