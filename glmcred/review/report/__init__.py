"""The report for a pricing committee: one HTML file that needs nothing else."""
