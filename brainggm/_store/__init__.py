"""The only code that writes or deletes in an output folder."""
