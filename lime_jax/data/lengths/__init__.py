"""Length files of every layout to length frequencies."""
