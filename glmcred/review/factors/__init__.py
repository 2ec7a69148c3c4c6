"""What a reviewer asks of the factors: which matter, which go together, and which are left out. Nothing is fitted."""
