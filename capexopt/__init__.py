"""Capacity expansion equilibria."""
