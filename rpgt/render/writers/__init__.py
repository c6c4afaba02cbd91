"""One module for each kind of output: terminal, LaTeX, HTML, Word, Markdown, JSON and DOT."""
