"""The inverse problems, one to a file, in the letters of their chapters: arrays in and out."""
