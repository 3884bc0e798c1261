"""What the selection methods share: the candidates for a copy, and how to learn their values."""
