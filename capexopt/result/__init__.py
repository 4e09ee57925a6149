"""Step 8: a checked answer as tables, figures and files."""
