"""Charts that take and return Matplotlib Axes. Matplotlib is imported only when one is drawn."""
