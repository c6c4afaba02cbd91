"""Any law at all: it gives formulas in g*(s) and the mean, and no numbers."""

from rpgt.model.laws.family import Family

FAMILY = Family({})
