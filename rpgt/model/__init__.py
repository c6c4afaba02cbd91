"""The immutable model: diagrams, laws, measures and their validation."""
