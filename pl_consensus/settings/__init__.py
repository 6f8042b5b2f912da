"""The settings, each declared once, and the fleet file that holds them."""
