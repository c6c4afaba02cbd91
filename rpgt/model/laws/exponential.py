"""G(t) = 1 − exp(−rate·t). It has no age to keep, so a diagram takes it as a plain rate."""

from rpgt.model.laws.family import POSITIVE, Family

FAMILY = Family({"rate": POSITIVE})
