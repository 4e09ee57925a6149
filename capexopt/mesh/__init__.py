"""Where in time and capacity the equations are imposed."""
