"""The length-based spawning potential ratio model, with growth-type groups."""
