"""The fleet's settings, and the file that holds them."""
