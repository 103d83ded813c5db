"""What is observed of a population, and where it stands in a row."""
