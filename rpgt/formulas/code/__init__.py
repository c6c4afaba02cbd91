"""Measures as source code in other languages. Start at `export`."""
