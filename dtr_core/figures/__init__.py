"""From a result to a Plotly figure, in one theme; tables; the report."""
