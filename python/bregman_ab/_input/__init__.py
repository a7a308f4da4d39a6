"""Whatever users bring becomes checked arrays with labels."""
