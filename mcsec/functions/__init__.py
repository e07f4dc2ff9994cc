"""Users' own functions: loading, tracing and checking them."""
