"""Files with one number for each time and fleet: catch, indices, mean lengths and sample sizes."""
