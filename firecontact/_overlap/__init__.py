"""How deep the deformed bodies overlap, measured without the code that pairs their contact sides."""
