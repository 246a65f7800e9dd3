"""From the caller's container to checked, whitened rows."""
