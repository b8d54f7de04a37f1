"""A module per producer, which recognises its files and knows their layout."""
