"""The parts of a study's page: one `build(study)` each. A section with no blocks is left out."""
