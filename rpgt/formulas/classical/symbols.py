"""The symbols of the classical route, which are neither the user's nor the working's."""

from rpgt.expressions.names import canonical, free_letter
from rpgt.formulas.forms import Forms

_CHOICES = {
    "Phi": ("Phi", "Psi", "Theta"),
    "Q": ("Q", "J"),
    "A": ("A", "Y"),
    "B": ("B", "E"),
    "M": ("M", "U"),
    "W": ("W", "Z"),
    "K": ("K", "Xi"),
    "N": ("N", "Sigma"),
    "D": ("D", "Delta"),
    "x": ("x", "omega", "nu"),
    "v": ("v", "gamma", "delta"),
}


def classical_letters(forms: Forms) -> dict[str, str]:
    """By role. Vᵢ(t) shares its letter with the working's Vᵢⱼ, as it does in the papers."""
    model, letters = forms.model, forms.letters
    laws = (f(c).name for c in model.running_clocks for f in (letters.law, letters.distribution))
    taken = [*model.parameters, *map(canonical, model.definitions.own), *letters.in_use, *laws]
    found = {"V": letters["V"]}
    for role, options in _CHOICES.items():
        found[role] = free_letter(options, [*taken, *found.values()])
    return found
