"""The paper's method: direct and empowered tests, and selection along the path."""
