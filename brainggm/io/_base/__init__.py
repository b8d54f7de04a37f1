"""Opening files, decoding text, and BIDS names."""
