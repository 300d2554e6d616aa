"""What users get back: solutions, fronts, their files and their plots."""
