"""Drawing the transition diagram. Start at `layout.py`.

`texts` and `parts` say what is drawn. `places` puts the states on a grid, where `routing` and
`labelling` add the arrows; or else `ranks` leaves both to Graphviz. `sheet` adds the captions and
the legend, and `drawing` gives the finished `Scene` to matplotlib or to TikZ.
"""
