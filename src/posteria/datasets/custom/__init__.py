"""The dataset `custom`: a user's own corpus, in any of the forms that docs/own-data.md lists."""
