"""Step 9: a result in words, figures, reports and workbooks."""
