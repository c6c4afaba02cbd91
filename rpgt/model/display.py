"""How an object shows itself in a notebook."""


class Displayed:
    """Hands the object to the renderers, which are loaded only when a notebook asks."""

    def _repr_markdown_(self) -> str:
        from rpgt.render.notebook import markdown_of

        return markdown_of(self)
