"""An index of untranscribed recordings: its files, and searching them."""
