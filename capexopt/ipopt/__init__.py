"""Step 5: from a Pyomo model to IPOPT and back."""
