"""Array kernels. This part alone knows about threads."""
