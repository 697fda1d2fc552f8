"""The inverse problems: from snapshots to the operators R, K and B."""
