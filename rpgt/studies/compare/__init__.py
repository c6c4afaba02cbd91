"""Rival designs side by side: where their ranking changes, and where it is proved never to."""
