"""Memory as hidden state: a small state-space system with the same resolved behaviour."""
