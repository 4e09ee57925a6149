"""Tests of an answer. They share no discretisation or solver code with the Pyomo path."""
