"""Rates against experience: on the rows given, or on rows that the model was not fitted on."""
