"""Step 9: work that takes many solves."""
