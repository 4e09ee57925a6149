"""Step 4: the Pyomo models."""
