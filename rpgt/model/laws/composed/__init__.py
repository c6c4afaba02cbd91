"""Laws that are made of other laws, or of an expression of the user's."""
