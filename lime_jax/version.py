__version__ = "0.1.0"

JSON_FORMAT = 1  # of what --json prints
