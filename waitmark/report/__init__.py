"""Tables, figures, HTML and publishing."""
