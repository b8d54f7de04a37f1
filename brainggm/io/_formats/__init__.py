"""Reading one run's table, in its producer's layout."""
