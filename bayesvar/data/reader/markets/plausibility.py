"""Kept until the book imports `find_concerns` from `bayesvar.data.concerns`."""

from bayesvar.data.concerns import find_concerns

__all__ = ["find_concerns"]
