"""A tariff as one SQL query."""
