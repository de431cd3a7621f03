"""Bias, held-out errors and the verdict."""
