"""What the mesh must know of the users' blocks: their dates, groups, and where they jump or bend in time."""

from capexopt.model.survey.search import Survey, survey

__all__ = ["Survey", "survey"]
