"""Formulas as an author would write them, whatever they are then printed in."""
