"""Our tests with runs and subjects as the units."""
