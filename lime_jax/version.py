__version__ = "0.2.0"

JSON_FORMAT = 1  # of what --json prints
