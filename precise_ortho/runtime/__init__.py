"""Services that know no mathematics: workers, progress bars and safe writes."""
