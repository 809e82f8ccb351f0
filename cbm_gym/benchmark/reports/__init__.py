"""Self-contained HTML reports, and the style that all figures share."""
