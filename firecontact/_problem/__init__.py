"""What is to be solved: body, materials, loads, supports and obstacles. No numerics."""
