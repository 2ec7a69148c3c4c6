"""The data as the solver sees it, and every loop over its rows."""
