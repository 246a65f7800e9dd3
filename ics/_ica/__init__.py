"""Independent component analysis beyond scatters: FastICA, and maximum likelihood."""
