"""Case files: read and checked without Firedrake, then built into a Problem. Only `build` and `plex` need it."""

from firecontact._case.case import Case, read_case

__all__ = ["Case", "read_case"]
