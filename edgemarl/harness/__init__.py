"""Loading policies, scoring them, and training them."""
