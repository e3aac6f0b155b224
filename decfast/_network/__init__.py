"""The method for sparse networks: costs from the responses to a few columns, and L-BFGS. See docs/networks.md."""
