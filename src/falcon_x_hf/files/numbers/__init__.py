"""Numbers as people spell them."""
