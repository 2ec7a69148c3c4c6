"""A frozen tariff against later claims: sums that add up over parts of the data, and what in them is beyond chance."""
