"""Checks of a finished fit, which end in warnings."""
