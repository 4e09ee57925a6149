"""A result in words, figures, reports and workbooks."""
