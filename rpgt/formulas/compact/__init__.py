"""Compact forms: a measure as a person would write it, in a few named parts and a result.

Several candidates are made, by `collecting` the steps and from a closed form's `factors`, and the
smallest is kept. Start with `measures`, and go on to `search`.
"""
