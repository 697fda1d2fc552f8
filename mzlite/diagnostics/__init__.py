"""Judging a result: estimates of its error, and the findings that they lead to."""
