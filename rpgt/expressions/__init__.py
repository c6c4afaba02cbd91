"""The safe grammar, the expression tree, its evaluation, derivatives and printers."""
