"""From a Pyomo model to IPOPT and back."""
