"""Building blocks. Arrays go in, and arrays and plain numbers come out."""
