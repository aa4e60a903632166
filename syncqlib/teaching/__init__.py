"""Graded assignments. A student's notebook needs only the three helpers named here."""

from .helpers import expect_close, expect_unbiased, pick

__all__ = ["expect_close", "expect_unbiased", "pick"]
