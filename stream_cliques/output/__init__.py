"""Results for people and programs: tables, files, plots and the live page."""
