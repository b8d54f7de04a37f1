"""What frames can tell: the studentized and difference tests, and intervals for connectivity."""
