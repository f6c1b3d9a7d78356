"""The views of the report and of the live page. explorer.js joins them."""
