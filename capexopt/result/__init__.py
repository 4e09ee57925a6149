"""A checked answer as numbers and tables, and the file that keeps them."""
