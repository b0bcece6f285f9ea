"""The sidebar, the chart component, tables and text escaping."""
