"""The error that the commands report without a traceback."""


class CourseError(ValueError):
    """Input that the teacher must mend; the message names the cause and the remedy."""
