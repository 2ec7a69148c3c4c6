"""Reading files, checking columns and mapping values to levels."""
