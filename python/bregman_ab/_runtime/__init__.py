"""What every solver shares: settings, results, warnings, progress, plots and executors."""
