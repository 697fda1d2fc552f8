"""The public fits. Each checks, builds its equations, solves, assesses, constructs, and warns."""
