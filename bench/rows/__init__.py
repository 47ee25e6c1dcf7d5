"""One contest for each row of the speed table."""
