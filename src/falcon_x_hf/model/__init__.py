"""The network of the paper, one module for each part. It knows nothing of tables or dates."""
