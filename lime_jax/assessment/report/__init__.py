"""What a fit or a posterior says of itself."""
