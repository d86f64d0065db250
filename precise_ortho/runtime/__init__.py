"""Services that know no mathematics: workers, progress bars, safe writes and charts."""
