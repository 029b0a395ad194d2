"""The HTTP server: its routes, and who may use them."""
