"""The page of `mastereq explore`. Only `answers` is usable without Bokeh, which is an extra."""
