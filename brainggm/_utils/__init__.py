"""Messages, limits, threads, seeds and display."""
