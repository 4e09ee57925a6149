"""Step 6: tests of an answer. They share no discretisation or solver code with the Pyomo path."""
