from rpgt.methods.cross_check import Check

__all__ = ["Check"]
