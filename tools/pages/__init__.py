"""What `tools.sphinx_book` changes in the pages, for the site and for print."""
