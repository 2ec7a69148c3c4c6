"""What a tariff holds: tables, covers, and the rules of its price."""
