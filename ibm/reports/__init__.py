"""Pages to look at: one offline HTML file for a run, a sweep or a comparison."""
