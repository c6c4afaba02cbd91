"""The immutable model: expressions, laws, rules, measures, phases and validation."""
