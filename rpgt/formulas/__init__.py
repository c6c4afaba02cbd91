"""A model's formulas: steps, closed forms, transforms, fast functions and exported code."""
