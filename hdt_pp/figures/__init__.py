"""Every plot, drawn from plain tables. Plotly is slow to import, so import these where a figure is drawn."""
