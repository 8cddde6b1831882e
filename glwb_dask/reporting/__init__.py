"""Tables, plots and the HTML report, from a store alone."""
