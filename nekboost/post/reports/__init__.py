"""From numbers and figures to a folder: JSON, HTML, CSV and exports."""
