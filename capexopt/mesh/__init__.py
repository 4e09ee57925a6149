"""Step 3: where in time and capacity the equations are imposed."""
