"""The general table reader: what is guessed about a table that no producer claims."""
