"""What the tests share: checks of the data, p-values and results."""
