"""Step 9: a scenario through a method and the checks, to a result."""
