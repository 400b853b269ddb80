"""Arrays in, numbers out. Every solver bounds Σθ from above, over θ ≤ Y."""
