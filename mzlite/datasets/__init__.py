"""The real records that the chapters use. Each function credits its source."""

from .stationary import el_nino, liquid

__all__ = ["el_nino", "liquid"]
