"""How precise coordinates are: influence terms, the bootstrap, and ties."""
