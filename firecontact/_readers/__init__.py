"""Meshes, pictures and text, into arrays. They know no case key and no Firedrake."""
