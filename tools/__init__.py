"""Commands that build, check and mark the book. They are no part of the package."""
