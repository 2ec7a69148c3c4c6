"""The level of the rates: from one cover's reported claims to their cost in the period that the rates are for."""
