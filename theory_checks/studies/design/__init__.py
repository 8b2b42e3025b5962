"""Studies of the brackets on the design constants."""
