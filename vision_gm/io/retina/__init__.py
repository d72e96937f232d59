"""What goes with registered images: pairs, landmarks, points, and exports."""
