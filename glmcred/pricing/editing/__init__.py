"""A spec that is edited step by step, with the tariff of each step: all that the workbench computes."""
