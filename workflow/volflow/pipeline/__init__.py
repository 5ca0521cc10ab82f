"""What the rules ask for: the jobs that a config implies. Imports no numeric library."""
