"""Filters, common-mode subtraction, the basis and the solver."""
