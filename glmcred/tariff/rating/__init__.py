"""From policies to their rates, in memory or on an engine."""
