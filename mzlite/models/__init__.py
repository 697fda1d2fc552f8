"""What users get back: models, their reports, and their files."""
