"""A gamma law whose shape is a whole number: that many exponential stages."""

from rpgt.model.laws import gamma
from rpgt.model.laws.family import COUNT, POSITIVE

FAMILY = gamma.FAMILY._replace(arguments={"shape": COUNT, "rate": POSITIVE})
