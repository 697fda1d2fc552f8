import gc

# Thousands of tests and their imports make a large heap, which Python would search far too often.
gc.set_threshold(100_000)
