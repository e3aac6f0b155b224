"""Sparse matrices: checked, ordered and factored."""
