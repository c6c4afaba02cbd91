"""What each page says, as blocks that any writer can set."""
