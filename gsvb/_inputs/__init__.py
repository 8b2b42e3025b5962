"""From what users give (arrays, frames, formulas and files) to checked arrays."""
